//! Injects frames from user space into the XDP program.

use anyhow::Result;
use aya::programs::{TestRun, TestRunOptions, Xdp};
use francis_common::fabric::FabricHeader;
use francis_common::metadata::Metadata;

const XDP_PASS: u32 = 2;

/// A handle on the `from_daemon` program. Each thread can have its own.
pub struct Injector(pub(super) Xdp);

impl Injector {
    /// Runs the program on a frame, and returns it with its new metadata, if it is for the daemon.
    pub fn submit(&self, meta: Metadata, frame: &[u8]) -> Result<Option<(Metadata, Vec<u8>)>> {
        let (verdict, output) = run(&self.0, None, &[&meta.to_bytes(), frame].concat())?;
        let answer = Metadata::split(&output).filter(|_| verdict == XDP_PASS);
        Ok(answer.map(|(meta, frame)| (meta, frame.to_vec())))
    }
}

/// `BPF_PROG_TEST_RUN`: the verdict, and the frame as the program left it. The frame goes nowhere.
pub(super) fn run(program: &Xdp, ifindex: Option<u32>, frame: &[u8]) -> Result<(u32, Vec<u8>)> {
    // An `xdp_md` that presents the frame as received on that interface.
    let context = ifindex
        .map(|ifindex| [0, frame.len() as u32, 0, ifindex, 0, 0].map(u32::to_ne_bytes).concat());
    let mut output = vec![0; frame.len() + Metadata::LEN + FabricHeader::LEN];
    let result = program.test_run(TestRunOptions {
        data_in: Some(frame),
        data_out: Some(&mut output),
        ctx_in: context.as_deref(),
        ..TestRunOptions::new()
    })?;
    output.truncate(result.data_size_out as usize);
    Ok((result.return_value, output))
}
