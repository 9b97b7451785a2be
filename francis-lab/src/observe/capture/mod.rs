//! Records the frames of a switch's ports as pcapng, since tcpdump sees nothing of XDP.

mod control;
pub mod file;
pub mod target;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_common::capture_header::CaptureHeader;
use francis_switch::dataplane::{Capture, CaptureMaps};
use francis_switch::time;
use serde::Serialize;

use self::control::ControlFrames;
use self::file::PcapFile;
use self::target::Target;
use crate::interrupt;

const POLL: Duration = Duration::from_millis(10);
/// How often it looks for a daemon that has started again, or a lab that has gone.
const CHECK: Duration = Duration::from_millis(250);
/// Frames come from several buffers, so each waits this long for any that go before it.
const REORDER_WINDOW: Duration = Duration::from_millis(50);

#[derive(Default, Serialize)]
pub struct Report {
    pub frames: u64,
    /// Frames that were forwarded as usual, but that the capture had no room for.
    pub missed: u64,
}

pub struct Recorder<'a> {
    target: &'a Target,
    snap_length: u16,
    capture: (CaptureMaps, Capture),
    control: ControlFrames,
    waiting: BinaryHeap<Reverse<(CaptureHeader, Vec<u8>)>>,
    pub report: Report,
}

impl<'a> Recorder<'a> {
    pub fn start(target: &'a Target, maps: CaptureMaps, snap_length: u16) -> Result<Self> {
        let capture = (maps, Capture::start(maps, target.port_set(), snap_length)?);
        let (control, waiting) = (ControlFrames::open(target)?, BinaryHeap::new());
        Ok(Self { target, snap_length, capture, control, waiting, report: Report::default() })
    }

    /// Records until Ctrl-C, the end of the lab, or a limit: `count` frames or `duration`.
    pub fn record(
        &mut self,
        file: &mut PcapFile,
        count: Option<u64>,
        duration: Option<Duration>,
    ) -> Result<()> {
        let (start, mut checked) = (Instant::now(), Instant::now());
        loop {
            sleep(POLL);
            self.collect();
            let mut is_over =
                interrupt::is_requested() || duration.is_some_and(|limit| start.elapsed() >= limit);
            if checked.elapsed() >= CHECK {
                checked = Instant::now();
                is_over |= !self.follow_daemon();
            }
            // At the end, frames that are still queued have not passed the port.
            let until = time::now() - if is_over { 0 } else { time::nanos(REORDER_WINDOW) };
            let limit = count.unwrap_or(u64::MAX);
            while self.report.frames < limit
                && self.waiting.peek().is_some_and(|first| first.0.0.time <= until)
                && let Some(Reverse((capture_header, frame))) = self.waiting.pop()
            {
                file.write(capture_header, &frame)?;
                self.report.frames += 1;
            }
            file.flush()?;
            if is_over || self.report.frames == limit {
                return Ok(());
            }
        }
    }

    fn collect(&mut self) {
        let most = usize::from(self.snap_length);
        let mut keep = |capture_header, frame: &[u8]| {
            self.waiting.push(Reverse((capture_header, frame[..frame.len().min(most)].to_vec())));
        };
        self.report.missed += self.capture.1.read(&mut keep) + self.control.read(&mut keep);
    }

    /// Moves the capture to a restarted daemon. Returns false once the switch is gone for good.
    fn follow_daemon(&mut self) -> bool {
        let Ok(maps) = self.target.maps() else { return self.target.may_return() };
        // If this daemon has died too, the next check meets its successor.
        if maps != self.capture.0
            && let Ok(new) = Capture::start(maps, self.target.port_set(), self.snap_length)
        {
            self.capture = (maps, new);
        }
        true
    }
}
