//! Loads the compiled data plane.

use std::path::Path;

use anyhow::{Context, Result};
use aya::programs::{ProgramError, ProgramInfo, Xdp};
use aya::{Ebpf, EbpfLoader};
use francis_common::Port;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::chroot;

/// The compiled `francis-ebpf`.
pub static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/dataplane.o"));

/// The bytes of the link engine's ring buffer: 10,000 full frames. It only needs to cover the time
/// that the engine is off the CPU.
const INTAKE_BYTES: u32 = 16 << 20;

/// The maps that a lab's switches share with its link engine.
pub struct SharedMaps<'a> {
    /// The folder of a BPF file system in which they are pinned.
    pub pins: &'a Path,
    /// The number of ports that lead to hosts or to other machines. It matters only to the first
    /// process that loads.
    pub outlets: usize,
}

/// Makes the maps, with the `shared` ones from their pins. `prepare` changes the loader first.
pub(super) fn load<'a>(
    shared: Option<&SharedMaps<'_>>,
    object: &[u8],
    prepare: impl FnOnce(&mut EbpfLoader<'a>),
) -> Result<Ebpf> {
    let mut loader = loader();
    let outlets = shared.map_or(Port::LIMIT, |shared| shared.outlets.max(1));
    loader.map_max_entries("INTAKE", INTAKE_BYTES).map_max_entries("DELIVERY", outlets as u32);
    for (shared, name) in
        shared.into_iter().flat_map(|it| ["INTAKE", "DELIVERY", "ENGINE"].map(|name| (it, name)))
    {
        loader.map_pin_path(name, shared.pins.join(name.to_lowercase()));
    }
    prepare(&mut loader);
    loader.btf(None).load(object).context("cannot load the XDP program and its maps")
}

/// A new loader parses the kernel's type information, which slows a lab's start and which
/// our programs do not use. aya has no way to say so, but goes on if it cannot find the file.
fn loader<'a>() -> EbpfLoader<'a> {
    let without_sys = || {
        // Only this thread's root changes.
        let _ = unshare(CloneFlags::CLONE_FS).and_then(|()| chroot("/dev"));
        EbpfLoader::new()
    };
    std::thread::scope(|scope| scope.spawn(without_sys).join()).unwrap_or_default()
}

/// The kernel's refusal of a program. The verifier's log runs to megabytes, and only its end says
/// what is wrong.
#[derive(Debug, thiserror::Error)]
#[error("the kernel refused the XDP program: {cause}")]
pub struct Refused {
    cause: String,
    pub log: String,
}

pub(super) fn refusal(error: ProgramError) -> anyhow::Error {
    let ProgramError::LoadError { io_error, verifier_log } = &error else { return error.into() };
    let log = verifier_log.to_string();
    let lines: Vec<&str> = log.lines().collect();
    let end = lines[lines.len().saturating_sub(6)..].join("; ");
    Refused { cause: format!("{io_error}: {end}"), log }.into()
}

/// One of [`OBJECT`]'s programs.
pub fn program<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Xdp> {
    Ok(ebpf.program_mut(name).with_context(|| format!("no program {name}"))?.try_into()?)
}

/// A second handle on a loaded program.
pub(super) fn handle(info: ProgramInfo, name: &'static str) -> Result<Xdp> {
    Ok(Xdp::from_program_info(info, name.into(), aya_obj::programs::XdpAttachType::Interface)?)
}
