//! Builds the data plane on stable Rust. The BPF target needs nightly, so this compiles
//! `francis-ebpf` to LLVM bitcode for the host, and has bpf-linker generate BPF from that.

#[path = "src/plugin/link.rs"]
mod link;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// What the program calls where a user's own balancer would be linked in.
const NO_BALANCER: &str =
    "define i32 @francis_balancer(ptr %state, ptr %switch, ptr %packet, i64 %ports) { ret i32 0 }";

fn main() -> Result<(), Box<dyn Error>> {
    for input in ["../francis-ebpf", "../francis-common", "../Cargo.toml"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    let bitcode = out.join("dataplane.bc");
    compile(&out, &bitcode)?;

    let mut names = Vec::new();
    find_exports(Path::new("../francis-ebpf/src"), &mut names)?;
    let exports = names.join("\n");
    fs::write(out.join("exports.txt"), &exports)?;
    let rustc = env::var_os("RUSTC").ok_or("cargo did not set RUSTC")?;
    let version = Command::new(rustc).arg("--version").output()?.stdout;
    fs::write(out.join("rustc.txt"), version.trim_ascii())?;
    link::link([&fs::read(bitcode)?, NO_BALANCER.as_bytes()], &exports, &out.join("dataplane.o"))
}

fn compile(out: &Path, bitcode: &Path) -> Result<(), Box<dyn Error>> {
    let status = Command::new(env::var_os("CARGO").ok_or("cargo did not set CARGO")?)
        .args(["rustc", "--package", "francis-ebpf", "--lib", "--features", "kernel"])
        .args(["--profile", "bpf", "--crate-type", "staticlib", "--target-dir"])
        .arg(out.join("target"))
        .args(["--", "-Cno-vectorize-loops", "-Cno-vectorize-slp"])
        // A `match` would become a lookup in a table, whose bounds Linux 6.1's verifier cannot follow.
        .arg("-Cjump-tables=no")
        .arg(format!("--emit=llvm-bc={}", bitcode.display()))
        // Clippy, coverage and CPU flags of the outer build have no place in the kernel.
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        .status()?;
    if status.success() { Ok(()) } else { Err("francis-ebpf did not compile".into()) }
}

/// Collects the names of the programs, functions and maps that the source marks for export. An
/// exported function is global, so the verifier checks it only once.
fn find_exports(path: &Path, names: &mut Vec<String>) -> std::io::Result<()> {
    const MARKS: [&str; 4] = ["#[xdp]", "#[map]", "#[btf_map]", "unsafe(no_mangle)"];
    if path.is_dir() {
        return path.read_dir()?.try_for_each(|entry| find_exports(&entry?.path(), names));
    }
    let source = fs::read_to_string(path)?;
    for item in MARKS.iter().flat_map(|mark| source.split(mark).skip(1)) {
        let mut words =
            item.split([' ', '\n', '(', ':']).skip_while(|word| !["fn", "static"].contains(word));
        names.extend(words.nth(1).map(str::to_owned));
    }
    Ok(())
}
