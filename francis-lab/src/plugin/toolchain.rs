//! Finds the Rust compiler that built this program, also under sudo.

use std::env;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, bail};
use francis_switch::plugin::RUSTC_VERSION;
use nix::unistd::{User, geteuid};

/// The user who typed sudo, if that is how this process became root.
pub fn sudo_user() -> Option<User> {
    let user = User::from_name(&env::var("SUDO_USER").ok()?).ok()??;
    (geteuid().is_root() && !user.uid.is_root()).then_some(user)
}

/// The folder of that compiler, with `bin/rustc` and its LLVM in `lib`.
pub fn sysroot() -> Result<PathBuf> {
    let version = RUSTC_VERSION.split(' ').nth(1).unwrap_or_default();
    let in_home = |home: &Path| Command::new(home.join(".cargo/bin/rustc"));
    let mut candidates = vec![Command::new("rustc")];
    candidates.extend(env::home_dir().map(|home| in_home(&home)));
    // sudo resets the PATH, and rustup keeps its toolchains in the user's own home.
    if let Some(user) = sudo_user() {
        for mut command in [in_home(&user.dir), Command::new("rustc")] {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw()).env("HOME", &user.dir);
            candidates.push(command);
        }
    }
    let found = candidates.into_iter().find_map(|mut rustc| {
        rustc.env("RUSTUP_TOOLCHAIN", version).env("RUSTUP_AUTO_INSTALL", "0");
        let sysroot = PathBuf::from(answer(rustc.args(["--print", "sysroot"]))?);
        let found = answer(Command::new(sysroot.join("bin/rustc")).arg("--version"))?;
        (found == RUSTC_VERSION).then_some(sysroot)
    });
    let Some(sysroot) = found else {
        bail!(
            "building a plug-in needs Rust {version}, which is not installed (install rustup from \
             https://rustup.rs, and run `rustup toolchain install {version}` without sudo)"
        );
    };
    if answer(Command::new("cc").arg("--version")).is_none() {
        bail!("building a plug-in needs the linker `cc` (on Debian, run `sudo apt install gcc`)");
    }
    Ok(sysroot)
}

fn answer(command: &mut Command) -> Option<String> {
    let output = command.current_dir("/").stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
