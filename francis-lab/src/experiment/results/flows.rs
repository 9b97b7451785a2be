//! Writes `flows.csv`, with a row for each flow of each run, and `throughput.csv`.

use std::borrow::Cow;

use super::Run;

const RUN_HEADINGS: [&str; 5] = ["lb", "load", "repeat", "seed", "faithful"];
const FLOW_HEADINGS: [&str; 10] = [
    "src",
    "dst",
    "bytes",
    "class",
    "start_ms",
    "fct_ms",
    "finished",
    "received",
    "ideal_ms",
    "retransmissions",
];

pub(super) fn csv(runs: &[Run]) -> anyhow::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(RUN_HEADINGS.iter().chain(&FLOW_HEADINGS))?;
    for run in runs {
        let of_run = (as_text(&run.lb), run.load, run.repeat, run.seed, run.faithful);
        for flow in &run.flows {
            let of_flow = (
                as_text(&flow.src),
                as_text(&flow.dst),
                flow.bytes,
                if flow.large { "large" } else { "short" },
                to_the_nanosecond(flow.start_ms),
                to_the_nanosecond(flow.fct_ms),
                flow.finished,
                flow.received,
                to_the_nanosecond(flow.ideal_ms),
                flow.retransmissions,
            );
            writer.serialize((&of_run, of_flow))?;
        }
    }
    Ok(writer.into_inner()?)
}

/// A spreadsheet takes a cell that starts with one of these signs for a formula.
pub(super) fn as_text(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

fn to_the_nanosecond(ms: f64) -> f64 {
    (ms * 1e6).round() / 1e6
}

/// `throughput.csv`: one row for each interval of each run, under the time at which it ends.
pub(super) fn throughput_csv(runs: &[Run]) -> anyhow::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["lb", "load", "repeat", "seed", "faithful", "time_s", "mbit"])?;
    let rounded = |value: f64| (value * 1e6).round() / 1e6;
    for (run, trace) in runs.iter().filter_map(|run| Some((run, run.trace.as_ref()?))) {
        let of_run = (as_text(&run.lb), run.load, run.repeat, run.seed, run.faithful);
        for (nth, &mbit) in (1..).zip(&trace.series_mbit) {
            writer.serialize((
                &of_run,
                rounded(f64::from(nth) * trace.interval_s),
                rounded(mbit),
            ))?;
        }
    }
    Ok(writer.into_inner()?)
}
