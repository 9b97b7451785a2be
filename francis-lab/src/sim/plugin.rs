//! `francis sim ./NAME` and `francis sim lfa`.

use anyhow::{Context, Result, ensure};
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use francis_control::engine::MAX_ROUNDS;
use francis_control::studies::plugin::{self, Study};
use serde::Serialize;

use super::trial::{HEADINGS, Setting, Simulation, row};
use crate::lab::plugins;
use crate::text::{Format, counted, sections, table};

/// What a distance vector takes for each destination at each end of a link.
const BYTES_PER_DISTANCE: u64 = 24;

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    setting: Setting,
    #[serde(flatten)]
    study: Study,
    /// The hash of a user's own source.
    sha256: Option<String>,
}

pub fn run(trial: &Simulation, scheme: Scheme, format: Format) -> Result<String> {
    let scenario = &trial.scenario;
    let destinations = scenario.edges().iter().filter(|&&is| is).count();
    let distances = (2 * scenario.topology.links.len() * destinations) as u64;
    trial.check_memory(distances * BYTES_PER_DISTANCE, "choose a smaller topology")?;
    let (builds, _) = plugins::prepare(Balancer::Ecmp, scheme, &Default::default())?;
    let create = francis_switch::plugin::reaction(scheme, &builds)?.context("not a plug-in")?;
    let study = plugin::run(scenario, create)?;
    let Study { figures, rounds, pairs, broken_pairs } = study;
    ensure!(rounds.is_some(), "{scheme} had not ended after {MAX_ROUNDS} rounds");
    ensure!(
        broken_pairs == 0,
        "after {scheme} has finished, the routes of {broken_pairs} of {} of switches with hosts \
         loop or lead nowhere",
        counted(pairs, "pair")
    );
    let sha256 = builds.reaction.map(|built| built.sha256);
    format.render(&Report { setting: trial.setting(&figures), study, sha256 }, |report| {
        sections([
            report.setting.describe(),
            table(HEADINGS, [row(scheme.name(), &figures, rounds)]),
            format!(
                "The routes of all {} of switches with hosts arrive, with no loop.",
                counted(pairs, "pair")
            ),
        ])
    })
}
