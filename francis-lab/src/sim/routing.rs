//! `francis sim routing`.

use anyhow::Result;
use francis_control::apps::routing::policy::Policy;
use francis_control::studies::routing::{self, Study, Variant};
use serde::Serialize;

use super::trial::{HEADINGS, Setting, Simulation, row};
use crate::text::{Format, sections, table};

/// With more probes than this, a frame for each takes minutes, so it is done only on request.
const MAX_UNPACKED: u64 = 1_500_000;

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    setting: Setting,
    policy: Policy,
    destinations: usize,
    /// The last of `variants`.
    #[serde(flatten)]
    headline: Study,
    variants: Vec<Study>,
}

pub fn run(trial: &Simulation, format: Format) -> Result<String> {
    let (scenario, policy) = (&trial.scenario, &trial.options.policy);
    let variants = match &trial.options.variant[..] {
        [] if routing::probes(scenario, policy) > MAX_UNPACKED => &[Variant::Packed][..],
        [] => &Variant::ALL,
        chosen => chosen,
    };
    for &variant in variants {
        trial.check_memory(
            routing::memory(scenario, policy, variant),
            "choose a smaller topology, or a lower --memory",
        )?;
    }
    let variants = variants.iter().map(|&variant| routing::run(scenario, policy, variant));
    let variants = variants.collect::<Result<Vec<_>, _>>()?;
    let report = Report {
        setting: trial.setting(&variants[variants.len() - 1].figures),
        policy: policy.clone(),
        destinations: scenario.edges().iter().filter(|&&is| is).count(),
        headline: variants[variants.len() - 1],
        variants,
    };
    format.render(&report, |report| {
        let rows = report
            .variants
            .iter()
            .map(|study| row(study.variant.name(), &study.figures, study.rounds));
        sections([report.setting.describe(), table(HEADINGS, rows)])
    })
}
