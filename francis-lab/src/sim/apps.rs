//! `francis sim clock`, `multicast` and `combined`.

use anyhow::Result;
use francis_control::apps::routing::policy::Policy;
use francis_control::sim::Scenario;
use francis_control::studies::routing::{self, Variant};
use francis_control::studies::{clock, combined, multicast};
use serde::Serialize;

use super::trial::{HEADINGS, Setting, Simulation, row};
use crate::text::{Format, cells, sections, table};

const MEND: &str = "choose a smaller topology, or fewer --groups";

#[derive(Serialize)]
struct Report<T> {
    #[serde(flatten)]
    setting: Setting,
    #[serde(flatten)]
    study: T,
}

/// An upper estimate of the bytes that the groups' searches take in the simulator.
pub fn multicast_memory(scenario: &Scenario, groups: usize) -> u64 {
    scenario.topology.switches.len() as u64 * groups as u64 * 260
}

fn groups(trial: &Simulation) -> usize {
    trial
        .options
        .groups
        .map_or_else(|| multicast::default_groups(&trial.scenario.topology), |count| count as usize)
}

fn assumed(name: &str, assumptions: &[String]) -> String {
    assumptions.iter().fold(
        format!("{name} is a model, so its times follow from what it assumes:"),
        |text, line| format!("{text}\n- {line}"),
    )
}

pub fn clock(trial: &Simulation, format: Format) -> Result<String> {
    trial.check_memory(0, "choose a smaller topology")?;
    let study = clock::run(&trial.scenario)?;
    let report = Report { setting: trial.setting(&study.figures), study };
    format.render(&report, |Report { setting, study }| {
        let line = |name: String, figures: [f64; 4]| {
            let [a, b, c, d] = figures.map(|figure| format!("{figure:.1}"));
            [name, a, b, c, d]
        };
        let times = [study.figures.fast_recovery_us, study.figures.optimised_us];
        let own =
            line("francis".into(), [times[0], times[1], study.peak_epsilon_ns, study.epsilon_ns]);
        let models = study.baselines.iter().map(|model| {
            line(
                format!("{} (model)", model.name),
                [
                    model.fast_recovery_us,
                    model.optimised_us,
                    model.peak_epsilon_ns,
                    model.epsilon_ns,
                ],
            )
        });
        let headings = ["", "RECOVERED us", "OPTIMISED us", "PEAK BOUND ns", "BOUND ns"];
        let tree = format!(
            "The tree has depth {} from {}, after {} rounds and {} frames.",
            study.depth, study.root, study.rounds, study.figures.messages
        );
        let bounds = "The bounds follow from the computed depth and times, and from an assumed noise \
                      of 5 ns a hop and drift of 200 ppm.";
        let tree = format!("{tree}\n{bounds}");
        let parts = [setting.describe(), table(headings, std::iter::once(own).chain(models)), tree];
        let models = study.baselines.iter().map(|model| assumed(model.name, &model.assumptions));
sections(parts.into_iter().chain(models))
    })
}

pub fn multicast(trial: &Simulation, format: Format) -> Result<String> {
    trial.check_memory(multicast_memory(&trial.scenario, groups(trial)), MEND)?;
    let study = multicast::run(&trial.scenario, groups(trial))?;
    let report = Report { setting: trial.setting(&study.figures), study };
    format.render(&report, |Report { setting, study }| {
        let line = |name: String, figures: [f64; 3]| {
            let [a, b, c] = figures.map(|figure| format!("{figure:.0}"));
            [name, a, b, c]
        };
        let stages = [
            ("repaired", study.figures.fast_recovery_us, &study.repaired),
            ("optimised", study.figures.optimised_us, &study.optimised),
        ];
        let own = stages.map(|(name, time, cost)| {
            line(name.into(), [time, cost.header_bytes_mean, cost.traffic_bytes_mean])
        });
        let models = study.baselines.iter().flat_map(|model| {
            [
                line(
                    format!("{} by unicast (model)", model.name),
                    [model.fast_recovery_us, 0.0, model.unicast_traffic_bytes_mean],
                ),
                line(
                    format!("{} (model)", model.name),
                    [model.optimised_us, model.header_bytes_mean, model.traffic_bytes_mean],
                ),
            ]
        });
        let costs = table(
            ["", "READY us", "MEAN HEADER BYTES", "BYTES FOR ONE PACKET"],
            own.into_iter().chain(models),
        );
        let groups = format!(
            "{} groups were affected, and were flooded from {:.0} us on. The spanner has {} links.",
            study.groups, study.flooded_us, study.spanner_links
        );
        let parts = [
            setting.describe(),
            table(HEADINGS, [row("multicast", &study.figures, None)]),
            groups,
            costs,
        ];
        let models = study.baselines.iter().map(|model| assumed(model.name, &model.assumptions));
        sections(parts.into_iter().chain(models))
    })
}

pub fn combined(trial: &Simulation, format: Format) -> Result<String> {
    let routes = routing::memory(&trial.scenario, &Policy::default(), Variant::Packed);
    trial.check_memory(routes + multicast_memory(&trial.scenario, groups(trial)), MEND)?;
    let study = combined::run(&trial.scenario, groups(trial))?;
    let report = Report { setting: trial.setting(&study.figures), study };
    format.render(&report, |Report { setting, study }| {
        let parts = study.apps.iter().map(|part| {
            cells![
                part.app,
                format!("{:.1}", part.combined_us),
                format!("{:.1}", part.individual_us)
            ]
        });
        let whole = table(HEADINGS, [row("combined", &study.figures, None)]);
        sections([setting.describe(), whole, table(["", "COMBINED us", "ON ITS OWN us"], parts)])
    })
}
