//! Starts the engine's threads.

use std::thread;

/// The engine cannot work with a thread missing, so a panic ends the process.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let guarded = || {
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err() {
            std::process::exit(1);
        }
    };
    thread::Builder::new().name(name.into()).spawn(guarded).map(drop)
}
