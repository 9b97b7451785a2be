//! Generates the XDP program from the bitcode of the pipeline and of a balancer. `build.rs` uses
//! this file too.

use std::error::Error;
use std::path::Path;

use bpf_linker::{Cpu, Linker, LinkerInput, LinkerOptions, OptLevel, OutputType};

/// `exports` has one name on each line. This loads the LLVM of the `rustc` that the environment names.
pub fn link(inputs: [&[u8]; 2], exports: &str, object: &Path) -> Result<(), Box<dyn Error>> {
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
    let inputs = inputs.map(|bytes| LinkerInput::new_from_buffer("bitcode", bytes));
    linker.link_to_file(inputs, object, OutputType::Object, exports.lines())?;
    if linker.has_errors() { Err("LLVM could not generate BPF code".into()) } else { Ok(()) }
}
