//! `francis down`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use francis_switch::lock::Lock;
use nix::sys::signal::{Signal, kill};
use serde_json::json;

use super::output::Output;
use crate::lab::{Lab, processes, teardown};

/// How long a supervisor gets to remove its lab, before it is killed and this does the work.
const TIMEOUT: Duration = Duration::from_secs(20);

pub fn run(lab: &Lab, output: Output) -> Result<()> {
    let existed = lab.lock_file().exists() || lab.directory().exists();
    if existed {
        // From here, and not from the supervisor, so that a shell that typed `down` is spared.
        processes::end_all(lab);
        teardown::remove(lab, &stop_supervisor(lab)?)?;
    }
    let verdict = if existed { "is down" } else { "was not up" };
    output.emit(&json!({ "lab": lab.to_string(), "removed": existed }), |_| {
        format!("Lab \"{lab}\" {verdict}.")
    })
}

fn stop_supervisor(lab: &Lab) -> Result<Lock> {
    let start = Instant::now();
    loop {
        if let Some(lock) = Lock::try_take(&lab.lock_file())? {
            return Ok(lock);
        }
        ensure!(start.elapsed() < 2 * TIMEOUT, "the supervisor of lab \"{lab}\" does not stop");
        if let Some(pid) = lab.supervisor()? {
            let signal = if start.elapsed() < TIMEOUT { Signal::SIGTERM } else { Signal::SIGKILL };
            let _ = kill(pid, signal);
        }
        sleep(Duration::from_millis(10));
    }
}
