//! Builds the data plane on stable Rust. The BPF target needs nightly, so this compiles
//! `francis-ebpf` to LLVM bitcode for the host, and has bpf-linker generate BPF from that.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

use bpf_linker::{Cpu, Linker, LinkerInput, LinkerOptions, OptLevel, OutputType};

fn main() -> Result<(), Box<dyn Error>> {
    for input in ["../francis-ebpf", "../francis-common", "../Cargo.toml"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    let bitcode = out.join("dataplane.bc");
    compile(&out, &bitcode)?;
    link(&bitcode, &out.join("dataplane.o"))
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

fn link(bitcode: &Path, object: &Path) -> Result<(), Box<dyn Error>> {
    let linker = Linker::new(LinkerOptions {
        target: Some(c"bpfel".into()),
        cpu: Cpu::V3,
        // Without this, every header field is read a byte at a time.
        cpu_features: c"+allows-misaligned-mem-access".into(),
        optimize: OptLevel::Aggressive,
        unroll_loops: false,
        ignore_inline_never: false,
        llvm_args: Vec::new(),
        disable_expand_memcpy_in_order: false,
        disable_memory_builtins: true,
        btf: true,
        allow_bpf_trap: false,
    });
    let (input, mut names) = (LinkerInput::new_from_file(bitcode), Vec::new());
    find_exports(Path::new("../francis-ebpf/src"), &mut names)?;
    linker.link_to_file([input], object, OutputType::Object, names.iter().map(String::as_str))?;
    if linker.has_errors() { Err("LLVM could not generate BPF code".into()) } else { Ok(()) }
}

/// Collects the names of the programs, functions and maps that the source marks for export. An
/// exported function is global, so the verifier checks it only once.
fn find_exports(path: &Path, names: &mut Vec<String>) -> std::io::Result<()> {
    const MARKS: [&str; 4] = ["#[xdp]", "#[map]", "#[btf_map]", "unsafe(no_mangle)"];
    if path.is_dir() {
        return path.read_dir()?.try_for_each(|entry| find_exports(&entry?.path(), names));
    }
    let source = std::fs::read_to_string(path)?;
    for item in MARKS.iter().flat_map(|mark| source.split(mark).skip(1)) {
        let mut words =
            item.split([' ', '\n', '(', ':']).skip_while(|word| !["fn", "static"].contains(word));
        names.extend(words.nth(1).map(str::to_owned));
    }
    Ok(())
}
