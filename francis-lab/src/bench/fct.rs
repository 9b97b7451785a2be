//! The highest link rate at which a flow-completion-time experiment on `fattree4` is faithful.

use anyhow::{Context, Result};
use francis_control::balancing::Balancer;
use serde::Serialize;
use serde_json::Value;

use super::Settings;
use crate::lab::Lab;
use crate::lab::launch::report_of;
use crate::lab::query::stats::Fidelity;
use crate::progress;
use crate::text::{cells, or_dash, table};

const BALANCERS: [Balancer; 3] = [Balancer::Ecmp, Balancer::P4te, Balancer::Hula];
/// The rates to choose from, in Mbit/s, and the index of the first one to try.
const LADDER: [u32; 17] =
    [5, 10, 20, 30, 40, 50, 60, 80, 100, 150, 200, 300, 400, 600, 800, 1000, 1500];
const FIRST: usize = 3;
const LOAD: f64 = 0.6;

#[derive(Serialize)]
pub struct Row {
    lb: Balancer,
    /// The faithful run with the highest rate, if there was one.
    best: Option<Step>,
    /// Its rate, as a share of the one that ECMP reached.
    versus_ecmp: Option<f64>,
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Step {
    rate_mbit: u32,
    /// The traffic that all hosts together offered.
    total_mbit: f64,
    lateness_p99_us: u64,
    /// The mean share of all cores.
    cpu: f64,
    faithful: bool,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let mut rows: Vec<Row> = Vec::new();
    for lb in BALANCERS {
        let steps = search(|rate| run(lb, rate, 2 * settings.seconds))?;
        let best = steps.iter().rfind(|step| step.faithful).copied();
        let ecmp = rows.first().map_or(best, |row| row.best);
        let ratio = |(own, ecmp): (Step, Step)| own.rate_mbit as f64 / ecmp.rate_mbit as f64;
        rows.push(Row { lb, best, versus_ecmp: best.zip(ecmp).map(ratio), steps });
    }
    Ok(rows)
}

/// Climbs two rungs at a time until a rate fails, and then halves the range that is left.
fn search(mut run: impl FnMut(u32) -> Result<Step>) -> Result<Vec<Step>> {
    let (mut untried, mut rung, mut steps) = (0..LADDER.len(), FIRST, Vec::new());
    while !untried.is_empty() {
        // A second try, since one stall of the machine would otherwise decide the search.
        let first = run(LADDER[rung])?;
        let step = if first.faithful { first } else { run(LADDER[rung])? };
        untried = if step.faithful { rung + 1..untried.end } else { untried.start..rung };
        rung = match untried.end == LADDER.len() {
            true => (rung + 2).min(LADDER.len() - 1),
            false => untried.start.midpoint(untried.end),
        };
        steps.push(step);
    }
    Ok(steps)
}

/// Runs the command that a user would type. It keeps the cores awake by default.
fn run(lb: Balancer, rate_mbit: u32, seconds: u16) -> Result<Step> {
    progress::report(format!("fct: {lb} at {rate_mbit}mbit"));
    let folder = tempfile::tempdir()?;
    let command = format!(
        "fct fattree4 --lb {lb} --rate {rate_mbit}mbit --host-rate {rate_mbit}mbit --delay 100us \
         --load {LOAD} --size-scale 0.1 --duration {seconds}s --repeat 1 --out"
    );
    let out = folder.path().to_string_lossy();
    let words: Vec<&str> = command.split(' ').chain([&*out]).collect();
    step_of(rate_mbit, &report_of(&Lab::of_this_process("bench"), &words)?)
}

fn step_of(rate_mbit: u32, report: &Value) -> Result<Step> {
    let run = &report["runs"][0];
    let fidelity: Fidelity = serde_json::from_value(run["testbed"]["fidelity"].clone())?;
    let offered = run["offered_load"].as_f64().zip(report["settings"]["capacity_mbit"].as_f64());
    Ok(Step {
        rate_mbit,
        total_mbit: offered.map(|(load, capacity)| load * capacity).context("fct gave no load")?,
        lateness_p99_us: fidelity.lateness.p99_us,
        cpu: fidelity.cpu.unwrap_or_default().mean,
        faithful: fidelity.faithful,
    })
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|Row { lb, best, versus_ecmp, .. }| {
        cells![
            lb,
            or_dash(best.map(|step| format!("{}mbit", step.rate_mbit))),
            or_dash(best.map(|step| format!("{:.0}", step.total_mbit))),
            or_dash(best.map(|step| step.lateness_p99_us)),
            or_dash(best.map(|step| format!("{:.0}%", step.cpu * 100.0))),
            or_dash(versus_ecmp.map(|ratio| format!("{ratio:.2}")))
        ]
    });
    table(["FCT", "FAITHFUL AT", "TOTAL MBIT/S", "P99 LATENESS us", "CPU", "x ECMP"], rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The best rate and the rates that were run, on a machine that carries `limit`.
    fn searched(limit: u32, stalls_first: bool) -> (Option<u32>, Vec<u32>) {
        let mut runs = Vec::new();
        let steps = search(|rate_mbit| {
            let has_stalled = stalls_first && !runs.contains(&rate_mbit);
            runs.push(rate_mbit);
            Ok(Step { rate_mbit, faithful: rate_mbit <= limit && !has_stalled, ..Step::default() })
        });
        (steps.unwrap().iter().rfind(|step| step.faithful).map(|step| step.rate_mbit), runs)
    }

    #[test]
    fn the_search_finds_every_rung_even_if_each_first_try_stalls() {
        for stalls_first in [false, true] {
            assert_eq!(searched(4, stalls_first).0, None);
            for limit in LADDER {
                assert_eq!(searched(limit + 1, stalls_first).0, Some(limit));
            }
        }
        assert_eq!(searched(40, false).1, [30, 50, 50, 40]);
    }
}
