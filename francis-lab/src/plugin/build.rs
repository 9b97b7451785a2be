//! Compiles a plug-in with `rustc` alone, and keeps the result in a cache.
//!
//! Every plug-in becomes a shared library, for the daemon, the link engine or the simulator. A
//! balancer is also compiled to bitcode, and linked with the pipeline's into a new XDP program.

use std::collections::BTreeMap;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use anyhow::{Context, Result, anyhow};
use francis_control::config::input::decode_text;
use francis_control::config::plugin::Folder;
use francis_switch::plugin::{BITCODE, Built, EXPORTS, LIBRARY, OBJECT, RUSTC_VERSION, link};
use nix::unistd::geteuid;
use sha2::{Digest, Sha256};

use super::interface::{self, FILES, Kind, ROOT, SOURCE};
use super::{ir, toolchain, verify};
use crate::failure::refuse;
use crate::{input, progress};

/// The hidden command that calls [`link_here`]. LLVM ends its process on some errors.
pub const LINK_COMMAND: &str = "link-plugin";
/// The user's source in the build's folder, and the LLVM IR that is made of it.
const COPY: &str = "plugin.rs";
const PLUGIN_IR: &str = "plugin.ll";

const PRELUDE: &str = "
extern crate self as francis;
#[forbid(unsafe_code)]
mod plugin;
";
const BALANCER_LIBRARY: &str = "
#[unsafe(no_mangle)]
static FRANCIS_PLUGIN: balancer::abi::Descriptor = balancer::abi::Descriptor::of::<plugin::Exported>();
";
const BALANCER_PROGRAM: &str = r#"
#[unsafe(no_mangle)]
unsafe extern "C" fn francis_balancer(
    state: &balancer::abi::State, switch: &balancer::Switch, packet: &mut balancer::Packet, ports: u64,
) -> u32 {
    unsafe { balancer::abi::run::<plugin::Exported>(state, switch, packet, ports) }
}
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
"#;
const REACTION_LIBRARY: &str = r#"
#[unsafe(no_mangle)]
static FRANCIS_PLUGIN: fn() -> Box<dyn reaction::Reaction> = || {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("francis: the reaction {}", panic.to_string().replace('\n', " "));
        std::process::exit(1)
    }));
    Box::<plugin::Exported>::default()
};
"#;

/// Builds the plug-in, unless the cache has it. One command reads each source only once, so all the
/// runs of an experiment use the same version.
pub fn build(kind: Kind, folder: Folder) -> Result<Built> {
    static BUILT: Mutex<BTreeMap<(Kind, &str), Built>> = Mutex::new(BTreeMap::new());
    let mut known = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(built) = known.get(&(kind, folder.path())) {
        return Ok(built.clone());
    }
    let path = Path::new(folder.path()).join(SOURCE);
    let name = &*path.to_string_lossy();
    if !path.is_file() {
        refuse!("there is no {name} (`francis new {kind} NAME` makes a {kind}'s folder)");
    }
    let bytes = input::read(&path)?;
    let source = decode_text(name, &bytes)?;
    if !source.contains(&format!("{kind}!")) {
        refuse!("{name} is not a {kind}, because it does not use the macro `{kind}!`");
    }
    let directory = cache()?.join(cache_key(kind, name, &source));
    if !directory.exists() {
        let sysroot = toolchain::sysroot()?;
        progress::report(format!("Building the {kind} {}.", folder.path()));
        let work = tempfile::Builder::new().prefix("francis-").tempdir()?;
        Job { kind, name, sysroot, work: work.path() }.run(&source, &directory)?;
    }
    let built = Built { sha256: format!("{:x}", Sha256::digest(&bytes)), directory };
    if kind == Kind::Balancer && geteuid().is_root() {
        verify::check(folder, &built, name, &source)?;
    }
    known.insert((kind, folder.path()), built.clone());
    Ok(built)
}

/// Root loads what it finds here, so root never uses a cache that belongs to another user.
fn cache() -> Result<PathBuf> {
    let own = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let own = || own.or_else(|| Some(env::home_dir()?.join(".cache")));
    let base = if geteuid().is_root() { Some("/var/cache".into()) } else { own() };
    let cache = base.context("there is no home folder to keep built plug-ins in")?.join("francis");
    let made = fs::DirBuilder::new().recursive(true).mode(0o755).create(&cache);
    made.with_context(|| format!("cannot make {}", cache.display()))?;
    Ok(cache)
}

fn cache_key(kind: Kind, name: &str, source: &str) -> String {
    let recipe = [ROOT, include_str!("build.rs"), include_str!("ir.rs")];
    let texts =
        FILES.iter().map(|(_, text)| *text).chain(recipe).chain([RUSTC_VERSION, name, source]);
    let mut hash = Sha256::new_with_prefix(BITCODE);
    texts.for_each(|text| hash.update(Sha256::digest(text)));
    format!("{kind}-{:.32x}", hash.finalize())
}

struct Job<'a> {
    kind: Kind,
    /// The source's path, as the user would write it.
    name: &'a str,
    sysroot: PathBuf,
    work: &'a Path,
}

impl Job<'_> {
    fn run(&self, source: &str, directory: &Path) -> Result<()> {
        interface::write(self.work)?;
        fs::write(self.work.join(COPY), source)?;
        let glue = if self.kind == Kind::Balancer { BALANCER_LIBRARY } else { REACTION_LIBRARY };
        let remap = format!("--remap-path-prefix={COPY}={}", self.name);
        let library = ["--crate-type=cdylib", "-Cstrip=symbols", &remap, "-o", LIBRARY];
        self.compile(&format!("{ROOT}{PRELUDE}{glue}"), &library)?;
        if self.kind == Kind::Balancer {
            // Only when it also links does rustc take in the functions of `core`.
            let emit = format!("--emit=llvm-ir={PLUGIN_IR},link");
            // As `francis-switch/build.rs` compiles the pipeline.
            let flags = [
                "--crate-type=staticlib",
                &emit,
                "-Clto=fat",
                "-Cdebuginfo=line-tables-only",
                "-Cjump-tables=no",
            ];
            let flags = [&flags[..], &["-Cno-vectorize-loops", "-Cno-vectorize-slp"]].concat();
            self.compile(&format!("#![no_std]\n{ROOT}{PRELUDE}{BALANCER_PROGRAM}"), &flags)?;
            let path = self.work.join(PLUGIN_IR);
            fs::write(&path, ir::for_bpf(&fs::read_to_string(&path)?, COPY))?;
            let mut linker = Command::new("/proc/self/exe");
            linker
                .arg0("francis")
                .arg(LINK_COMMAND)
                .env("LD_LIBRARY_PATH", self.sysroot.join("lib"));
            self.finish(&mut linker, "cannot run in XDP, which has no floating point, no recursion and 512 bytes of stack")?;
        }
        // Renamed into place, so that another command never finds half a build.
        let draft = tempfile::tempdir_in(directory.parent().context("no cache")?)?;
        for file in [LIBRARY, OBJECT].into_iter().filter(|file| self.work.join(file).exists()) {
            fs::copy(self.work.join(file), draft.path().join(file))?;
        }
        let renamed = fs::rename(draft.path(), directory);
        Ok(if directory.exists() { Ok(()) } else { renamed }?)
    }

    fn compile(&self, root: &str, flags: &[&str]) -> Result<()> {
        fs::write(self.work.join("francis.rs"), root)?;
        let mut rustc = Command::new(self.sysroot.join("bin/rustc"));
        rustc.args(["francis.rs", "--edition=2024", "--crate-name=francis_plugin", "-Awarnings"]);
        rustc.args(["-Copt-level=3", "-Cpanic=abort", "-Ccodegen-units=1"]).args(flags);
        self.finish(&mut rustc, "does not compile")
    }

    fn finish(&self, command: &mut Command, failure: &str) -> Result<()> {
        let output = command.current_dir(self.work).stdin(Stdio::null()).output()?;
        if !output.status.success() {
            let messages = without_log(&String::from_utf8_lossy(&output.stderr));
            let copy = self.work.join(COPY).display().to_string();
            let messages = [&copy, COPY].iter().fold(messages, |text, copy| {
                text.replace(&format!("{copy}:"), &format!("{}:", self.name))
            });
            refuse!("{} {failure}:\n{}", self.name, messages.trim_end());
        }
        Ok(())
    }
}

/// Of the linker's log, keeps only the first error. Other messages stay whole.
fn without_log(messages: &str) -> String {
    match messages.lines().find_map(|line| line.split_once(" ERROR llvm: ")) {
        Some((_, error)) => error.to_owned(),
        None => {
            let is_log = |line: &&str| line.contains("Z  INFO ") || line.contains("Z  WARN ");
            messages.lines().filter(|line| !is_log(line)).collect::<Vec<_>>().join("\n")
        }
    }
}

/// Links the balancer's IR in the current folder into the pipeline.
pub fn link_here() -> Result<()> {
    link::link([BITCODE, &fs::read(PLUGIN_IR)?], EXPORTS, Path::new(OBJECT))
        .map_err(|error| anyhow!("{error}"))
}
