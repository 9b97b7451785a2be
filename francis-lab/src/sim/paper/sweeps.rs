//! Figures 18 and 19, which are alike for clocks and for multicast.

use anyhow::Result;
use francis_control::sim::{Figures, Scenario};

use super::page::{Basis, Comparison, Plot, Section};
use super::plan::Evaluation;

/// The loss rates of the sweep, in percent.
const LOSSES: [f64; 5] = [0.0, 0.1, 0.25, 0.5, 1.0];

pub fn bandwidth(
    app: &str,
    plan: &Evaluation,
    runs: impl Iterator<Item = (u64, Figures)>,
) -> Section {
    let runs: Vec<(f64, Figures)> = runs.map(|(mbit, figures)| (mbit as f64, figures)).collect();
    let reacting = |(_, figures): (f64, Figures)| figures.optimised_us - figures.detected_us;
    let why = "Part of the time is the links' own, and does not shrink with the budget.";
    let speed_up = reacting(runs[0]) / reacting(runs[runs.len() - 1]);
    Section {
        name: "Figure 18",
        title: format!("{app} and bandwidth, on {}", plan.small),
        plots: vec![times(Plot::new("Reaction", ["Mbit/s", "µs"]), &runs)],
        comparisons: vec![Comparison::new(
            "Speed-up after detection, for ten times the bandwidth",
            10.0..=10.0,
            speed_up,
            why,
        )],
        notes: Vec::new(),
    }
}

pub fn lossy(scenario: impl Fn() -> Result<Scenario>) -> [Result<Scenario>; 5] {
    LOSSES.map(|percent| {
        let mut scenario = scenario()?;
        scenario.model.loss = percent / 100.0;
        Ok(scenario)
    })
}

pub fn loss(app: &str, plan: &Evaluation, runs: impl Iterator<Item = Figures>) -> Section {
    let runs: Vec<(f64, Figures)> = LOSSES.into_iter().zip(runs).collect();

    let why = "A lost frame is sent again only when the budget allows, after about two short frames' time. With thousands of \
               links, nearly every round waits for one, and so does many a pass of the tree.";
    let growth = |what: &str, paper: f64, of: fn(&Figures) -> f64| {
        let ours = (of(&runs[runs.len() - 1].1) / of(&runs[0].1) - 1.0) * 100.0;
        Comparison::new(format!("{what}'s growth at 1% loss, %"), 0.0..=paper, ours.max(0.0), why)
            .based_on(Basis::TWO_TIMES)
    };
    Section {
        name: "Figure 19",
        title: format!("{app} and loss, on {}", plan.small),
        plots: vec![times(Plot::new("Reaction", ["Loss, %", "µs"]), &runs)],
        comparisons: vec![
            growth("Fast recovery", 15.0, |run| run.fast_recovery_us),
            growth("Optimisation", 12.0, |run| run.optimised_us),
        ],
        notes: Vec::new(),
    }
}

fn times(plot: Plot, runs: &[(f64, Figures)]) -> Plot {
    plot.line("Fast recovery", runs.iter().map(|(x, figures)| (*x, figures.fast_recovery_us)))
        .line("Optimised", runs.iter().map(|(x, figures)| (*x, figures.optimised_us)))
}
