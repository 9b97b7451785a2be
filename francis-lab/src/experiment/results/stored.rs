//! Reads an experiment's results back from the files of its folder.

use std::collections::HashMap;
use std::io::Read;

use anyhow::Result;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::check_name;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::csv_files::{FLOWS, LINKS, THROUGHPUT, as_text};
use super::trace::Trace;
use super::{
    FlowRecord, LinkSample, LinkSeries, Load, MissingRun, Results, Run, SizeClasses, SweepValue,
};
use crate::failure::{BadInput, refuse};
use crate::machine::Machine;
use crate::text::FORMAT;

pub const SUMMARY: &str = "results.json";

/// What cannot be worked out again from the CSV files.
#[derive(Deserialize)]
struct StoredResults {
    title: String,
    settings: Value,
    planned_runs: usize,
    #[serde(default)]
    size_classes_bytes: SizeClasses,
    runs: Vec<Value>,
    #[serde(default)]
    missing: Vec<MissingRun>,
}

#[derive(Deserialize)]
struct StoredRun {
    lb: String,
    load: f64,
    #[serde(default)]
    incast: bool,
    sweep: Option<SweepValue>,
    repeat: u32,
    seed: u64,
    offered_load: f64,
    uplink_imbalance: Option<f64>,
    flows: usize,
    faithful: bool,
    warning: Option<String>,
    advised_share: Option<f64>,
    advised_load: Option<f64>,
    advised_dilate: Option<Dilation>,
    testbed: Value,
    node: Option<String>,
    machine: Option<Machine>,
}

/// The columns that say which run a row is from.
#[derive(Deserialize)]
struct RunColumns {
    lb: String,
    load: f64,
    repeat: u32,
    sweep: Option<String>,
}

#[derive(Deserialize)]
struct FlowRow {
    src: String,
    dst: String,
    bytes: u64,
    class: String,
    start_ms: f64,
    fct_ms: f64,
    #[serde(deserialize_with = "in_any_case")]
    finished: bool,
    received: u64,
    ideal_ms: f64,
    retransmissions: u32,
}

#[derive(Deserialize)]
struct ThroughputRow {
    time_s: f64,
    mbit: f64,
}

#[derive(Deserialize)]
struct LinkRow {
    from: String,
    to: String,
    port: u16,
    time_s: f64,
    queue_packets: f64,
    mbit: f64,
    utilisation: Option<f64>,
}

/// A spreadsheet saves `true` as `TRUE`.
fn in_any_case<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    String::deserialize(deserializer)?.to_ascii_lowercase().parse().map_err(D::Error::custom)
}

impl Results {
    /// `open` gives the text of a file by its name, or `None` if the folder does not have it.
    pub fn read<R: Read>(open: impl Fn(&str) -> Result<Option<R>>) -> Result<Self> {
        let needed = |name: &str| match open(name)? {
            Some(file) => anyhow::Ok(file),
            None => refuse!("there is no {name} (name a folder that `fct` or `run` has written)"),
        };
        let (mut results, counts) = summary(needed(SUMMARY)?)?;
        let runs = &mut results.runs;
        read_flows(needed(FLOWS)?, runs)?;
        if let Some((run, count)) = runs.iter().zip(counts).find(|it| it.0.flows.len() != it.1) {
            refuse!(
                "{FLOWS} has {} flows of {}, repeat {}, but {SUMMARY} says {count} (restore the \
                 files as the experiment wrote them)",
                run.flows.len(),
                run.condition().after(&run.lb),
                run.repeat
            );
        }
        if runs.iter().any(|run| run.trace.is_some()) {
            read_throughput(needed(THROUGHPUT)?, runs)?;
        }
        if let Some(file) = open(LINKS)? {
            read_links(file, runs)?;
        }
        Ok(results)
    }
}

/// The results with no rows yet, and the number of flows that each run should have.
fn summary(file: impl Read) -> Result<(Results, Vec<usize>)> {
    let bad = |error| BadInput(format!("{SUMMARY} is not an experiment's results: {error}"));
    let json: Value = serde_json::from_reader(std::io::BufReader::new(file)).map_err(bad)?;
    if let Some(format) = json["format"].as_u64().filter(|&it| it > FORMAT.into()) {
        refuse!("{SUMMARY} has format {format}, and this francis reads {FORMAT} (use a newer one)");
    }
    let stored = StoredResults::deserialize(json).map_err(bad)?;
    let (mut runs, mut counts) = (Vec::new(), Vec::new());
    for json in &stored.runs {
        let run = StoredRun::deserialize(json).map_err(bad)?;
        let trace = json.get("throughput_mbit").map(|_| Trace::deserialize(json));
        let load = match run.load {
            share if share > 0.0 => Load::Share(share),
            // Not every results file marks each run of an incast.
            _ if run.incast || stored.settings["pattern"] == "incast" => Load::Incast,
            _ => Load::Listed,
        };
        counts.push(run.flows);
        runs.push(Run {
            lb: run.lb,
            load,
            sweep: run.sweep,
            repeat: run.repeat,
            seed: run.seed,
            offered_load: run.offered_load,
            flows: Vec::new(),
            uplink_imbalance: run.uplink_imbalance,
            faithful: run.faithful,
            warning: run.warning,
            advised_share: run.advised_share,
            advised_load: run.advised_load,
            advised_dilate: run.advised_dilate,
            testbed: run.testbed,
            trace: trace.transpose().map_err(bad)?,
            links: Vec::new(),
            node: run.node,
            machine: run.machine,
        });
    }
    if runs.iter().any(|run| run.sweep.is_some() != runs[0].sweep.is_some()) {
        refuse!("{SUMMARY} has runs with a swept value, and runs without one");
    }
    let StoredResults { title, settings, planned_runs, size_classes_bytes, missing, .. } = stored;
    let size_classes = size_classes_bytes;
    Ok((Results { title, settings, planned_runs, size_classes, runs, missing }, counts))
}

fn read_flows(file: impl Read, runs: &mut [Run]) -> Result<()> {
    for (run, rows) in rows_by_run::<FlowRow>(FLOWS, file, runs)? {
        let record = |row: FlowRow| FlowRecord {
            src: row.src,
            dst: row.dst,
            bytes: row.bytes,
            large: row.class.eq_ignore_ascii_case("large"),
            start_ms: row.start_ms,
            fct_ms: row.fct_ms,
            finished: row.finished,
            received: row.received,
            ideal_ms: row.ideal_ms,
            retransmissions: row.retransmissions,
        };
        run.flows = rows.into_iter().map(record).collect();
    }
    Ok(())
}

fn read_throughput(file: impl Read, runs: &mut [Run]) -> Result<()> {
    for (run, mut rows) in rows_by_run::<ThroughputRow>(THROUGHPUT, file, runs)? {
        rows.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        if let Some(trace) = &mut run.trace {
            trace.series_mbit = rows.iter().map(|row| row.mbit).collect();
        }
    }
    Ok(())
}

fn read_links(file: impl Read, runs: &mut [Run]) -> Result<()> {
    for (run, rows) in rows_by_run::<LinkRow>(LINKS, file, runs)? {
        for LinkRow { from, to, port, time_s, queue_packets, mbit, utilisation } in rows {
            let sample = LinkSample { time_s, queue_packets, mbit, utilisation };
            match run.links.iter_mut().find(|link| link.from == from && link.port == port) {
                Some(link) => link.samples.push(sample),
                None => {
                    // The switch's name becomes part of a figure's file name.
                    check_name(&from).map_err(|cause| BadInput(format!("{LINKS}: {cause}")))?;
                    run.links.push(LinkSeries { from, to, port, samples: vec![sample] });
                }
            }
        }
        for link in &mut run.links {
            link.samples.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        }
    }
    Ok(())
}

/// Skips the rows of other runs. An experiment that is killed between two files leaves such rows.
fn rows_by_run<'a, Row: DeserializeOwned>(
    name: &str,
    file: impl Read,
    runs: &'a mut [Run],
) -> Result<impl Iterator<Item = (&'a mut Run, Vec<Row>)>> {
    let bad = |error: csv::Error| {
        let line = error.position().map_or(String::new(), |it| format!(":{}", it.line()));
        match error.kind() {
            csv::ErrorKind::Deserialize { err, .. } => BadInput(format!("{name}{line}: {err}")),
            _ => BadInput(format!("{name}{line}: {error}")),
        }
    };
    let mut reader = csv::Reader::from_reader(file);
    let headings = reader.headers().map_err(bad)?.iter();
    let headings: csv::StringRecord = headings.map(|it| it.trim().to_ascii_lowercase()).collect();
    let mut rows: HashMap<_, Vec<Row>> = HashMap::new();
    for record in reader.records() {
        let record = record.map_err(bad)?;
        let of: RunColumns = record.deserialize(Some(&headings)).map_err(bad)?;
        let row = record.deserialize(Some(&headings)).map_err(bad)?;
        rows.entry((of.lb, of.load.to_bits(), of.repeat, of.sweep)).or_default().push(row);
    }
    Ok(runs.iter_mut().map(move |run| {
        let sweep = run.sweep.as_ref().map(|it| as_text(&it.value).into_owned());
        let load = run.load.share().unwrap_or(0.0).to_bits();
        let own = rows.remove(&(as_text(&run.lb).into_owned(), load, run.repeat, sweep));
        (run, own.unwrap_or_default())
    }))
}
