//! Writes `flows.csv`, `throughput.csv` and `links.csv`. Each row starts with the run that it is from.

use std::borrow::Cow;

use anyhow::Result;
use serde::Serialize;

use super::Run;

pub(super) const FLOWS: &str = "flows.csv";
pub(super) const THROUGHPUT: &str = "throughput.csv";
pub(super) const LINKS: &str = "links.csv";

const RUN_HEADINGS: &str = "lb,load,repeat,seed,faithful";
const FLOW_HEADINGS: &str =
    "src,dst,bytes,class,start_ms,fct_ms,finished,received,ideal_ms,retransmissions";
const LINK_HEADINGS: &str = "from,to,port,time_s,queue_packets,mbit,utilisation";

/// The name and the contents of each file that has something to say.
pub(super) fn all(runs: &[Run]) -> Result<Vec<(String, Vec<u8>)>> {
    let mut files = vec![(FLOWS.to_owned(), flows(runs)?)];
    if runs.iter().any(|run| run.trace.is_some()) {
        files.push((THROUGHPUT.to_owned(), throughput(runs)?));
    }
    if runs.iter().any(|run| !run.links.is_empty()) {
        files.push((LINKS.to_owned(), links(runs)?));
    }
    Ok(files)
}

fn flows(runs: &[Run]) -> Result<Vec<u8>> {
    write(runs, FLOW_HEADINGS, |run| {
        run.flows.iter().map(|flow| {
            (
                as_text(&flow.src),
                as_text(&flow.dst),
                flow.bytes,
                if flow.large { "large" } else { "short" },
                rounded(flow.start_ms, 6),
                rounded(flow.fct_ms, 6),
                flow.finished,
                flow.received,
                rounded(flow.ideal_ms, 6),
                flow.retransmissions,
            )
        })
    })
}

/// One row for each interval, under the time at which it ends.
fn throughput(runs: &[Run]) -> Result<Vec<u8>> {
    write(runs, "time_s,mbit", |run| {
        run.trace.iter().flat_map(|trace| {
            let time = |nth: u32| rounded(f64::from(nth) * trace.interval_s, 9);
            (1..).zip(&trace.series_mbit).map(move |(nth, &mbit)| (time(nth), rounded(mbit, 6)))
        })
    })
}

fn links(runs: &[Run]) -> Result<Vec<u8>> {
    write(runs, LINK_HEADINGS, |run| {
        run.links.iter().flat_map(|link| {
            link.samples.iter().map(move |sample| {
                (
                    as_text(&link.from),
                    as_text(&link.to),
                    link.port,
                    rounded(sample.time_s, 9),
                    rounded(sample.queue_packets, 2),
                    rounded(sample.mbit, 6),
                    sample.utilisation.map(|share| rounded(share, 4)),
                )
            })
        })
    })
}

/// The swept value comes last, so that the other columns have the same place in every experiment.
fn write<'a, Rows: Iterator<Item: Serialize>>(
    runs: &'a [Run],
    headings: &str,
    rows: impl Fn(&'a Run) -> Rows,
) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let sweep = runs.iter().any(|run| run.sweep.is_some()).then_some("sweep");
    writer.write_record(RUN_HEADINGS.split(',').chain(headings.split(',')).chain(sweep))?;
    for run in runs {
        let of_run = (as_text(&run.lb), run.load, run.repeat, run.seed, run.faithful);
        let sweep: Vec<_> = run.sweep.iter().map(|it| as_text(&it.value)).collect();
        for row in rows(run) {
            writer.serialize((&of_run, row, &sweep))?;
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

fn rounded(value: f64, places: i32) -> f64 {
    (value * 10_f64.powi(places)).round() / 10_f64.powi(places)
}
