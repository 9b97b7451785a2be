//! `francis drain` and `francis undrain`.

use std::time::Instant;

use anyhow::{Result, bail};
use clap::Args;
use serde::Serialize;

use super::controller::FabricOption;
use super::output::Output;
use crate::controller::{Job, JobResult, Site, View};
use crate::failure::BadInput;
use crate::lab::Lab;
use crate::text::counted;

#[derive(Args)]
pub struct DrainOptions {
    pub switch: String,
    #[command(flatten)]
    pub servers: FabricOption,
}

#[derive(Serialize)]
struct Report {
    switch: String,
    drained: bool,
    duration_ms: f64,
    /// Flows with rules. Routing moves all other traffic.
    moved_flows: Vec<String>,
    /// The flows that cannot return: their old paths have no room, or no longer work.
    stranded_flows: Vec<String>,
}

pub fn run(lab: &Lab, options: &DrainOptions, drained: bool, output: Output) -> Result<()> {
    let (site, start) = (Site::find(lab, options.servers.fabric.as_deref())?, Instant::now());
    let switch = site.switches[site.switch(&options.switch)?].name.clone();
    let (progress, end) =
        if drained { Job::Drain } else { Job::Undrain }(switch.clone()).submit(&site);
    match end {
        JobResult::Done(_) => {}
        JobResult::Refused(message) => bail!(BadInput(message)),
        JobResult::Failed(cause) => bail!("{}", progress.stopped_by(&cause)),
    }
    let duration_ms = site.dilation.to_network(start.elapsed()).as_micros() as f64 / 1e3;
    let has_multicast =
        drained && View::read(&site)?.switches.iter().flatten().any(|it| it.has_multicast);
    if has_multicast {
        eprintln!(
            "warning: a drain moves only unicast traffic, so a new or repaired multicast tree may pass through {switch}"
        );
    }
    let report = Report {
        switch,
        drained,
        duration_ms,
        moved_flows: progress.flows_done,
        stranded_flows: progress.flows_left,
    };
    output.emit(&report, |Report { switch, moved_flows, stranded_flows, .. }| {
        let state = match drained {
            true if has_multicast => "carries no unicast traffic but its own hosts'",
            true => "carries no traffic but its own hosts'",
            false => "is back in service",
        };
        let mut text = format!(
            "{switch} {state}. That took {duration_ms:.0} ms, and moved {} with rules.",
            counted(moved_flows.len(), "flow")
        );
        if !stranded_flows.is_empty() {
            text += &format!(
                "\nThese stay where they are, as their old paths cannot take them: {}",
                stranded_flows.join(", ")
            );
        }
        text
    })
}
