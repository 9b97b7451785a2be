//! Tests of the policy compiler, all through its public interface.

mod compiled;
mod language;
mod refusals;
mod routing;

use proptest::test_runner::Config;

use super::{Metrics, Policy};

const CONGESTION_AWARE: &str =
    "if path.util < .8 then (1, 0, path.util) else (2, path.len, path.util)";

#[track_caller]
fn policy(text: &str) -> Policy {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}

fn metrics(len: u16, util: u8, lat: u64) -> Metrics {
    Metrics { len, util, lat }
}

fn seeded(cases: u32) -> Config {
    Config { cases, ..crate::seeded() }
}
