//! Boots Debian's stock kernels in QEMU, and runs tests of this same program inside.

use std::process::Command;
use std::thread;

use crate::rig::succeeded;

const GUEST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/guest.sh");

/// The tests of other files whose result depends on the kernel's version, and not on its speed.
const ALSO: [&str; 4] = [
    "ports::veths_with_a_jumbo_mtu",
    "ports::a_far_end_needs_no_gro",
    "hosts::each_host_runs",
    "hosts::exec_shows",
];

/// A guest's clock counts its instructions, so it needs no turn, and runs on the CPU time that the
/// other tests leave idle.
fn run_in_guest(series: &str, options: &[&str], tests: &[&str]) {
    let mut guest = Command::new("chrt");
    guest
        .args(["--idle", "0", GUEST, series])
        .args(options)
        .arg("--")
        .arg(std::env::current_exe().unwrap());
    guest.args(["--include-ignored", "--test-threads=1"]).args(tests);
    let report = succeeded(guest.output().unwrap());
    assert!(tests.iter().all(|test| report.contains(&format!("test {test}"))), "{report}");
}

#[test]
fn debians_kernels_run_every_scheme_on_emulated_cards_and_without_ipv6() {
    let tests = [&["guest::stock::"][..], &ALSO].concat();
    thread::scope(|scope| {
        for series in ["6.1", "6.12"] {
            let tests = &tests;
            scope.spawn(move || run_in_guest(series, &["--cards"], tests));
        }
        run_in_guest("6.1", &["--append", "ipv6.disable=1"], &["guest::without_ipv6::"]);
    });
}
