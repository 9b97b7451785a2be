//! Builds the data plane on stable Rust. The BPF target needs nightly, so this compiles
//! `francis-ebpf` to LLVM bitcode for the host, and has bpf-linker generate BPF from that.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

use bpf_linker::{Cpu, Linker, LinkerInput, LinkerOptions, OptLevel, OutputType};

const PROGRAMS: [&str; 9] = [
    "from_holder",
    "from_host",
    "from_switch",
    "from_daemon",
    "bare_redirect",
    "sink",
    "cable",
    "mirror_first",
    "mirror_rest",
];
/// Exporting a function makes it global, which the verifier checks only once.
const FUNCTIONS: [&str; 16] = [
    "capture",
    "label",
    "divert",
    "count_routed",
    "from_sender",
    "replicate",
    "ports_in_rules",
    "take_probe",
    "watch_port",
    "read_option",
    "choose_port",
    "enqueue",
    "first_switch",
    "last_switch",
    "reflect",
    "read_options",
];
const DATA: [&str; 27] = [
    "CAPTURE",
    "FLOWS",
    "STEERING",
    "SPLITS",
    "DETOURS",
    "HAS_MULTICAST",
    "MEMBERS",
    "TREES",
    "MIRROR",
    "TAGGED",
    "ROUTED",
    "TWINS",
    "ALERTS",
    "HAS_HOSTS",
    "SWITCH",
    "CABLES",
    "PREFIXES",
    "HOSTS",
    "CACHE",
    "FLOWLETS",
    "ODOMETERS",
    "SENDERS",
    "FEEDBACK",
    "EGRESS",
    "SOCKETS",
    "COUNTERS",
    "LICENSE",
];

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
    let input = LinkerInput::new_from_file(bitcode);
    linker.link_to_file(
        [input],
        object,
        OutputType::Object,
        PROGRAMS.into_iter().chain(FUNCTIONS).chain(DATA),
    )?;
    if linker.has_errors() { Err("LLVM could not generate BPF code".into()) } else { Ok(()) }
}
