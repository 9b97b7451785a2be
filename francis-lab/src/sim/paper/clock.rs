//! The paper's figures on clock synchronisation.

use anyhow::{Result, ensure};
use francis_control::sim::{Scenario, Stalled};
use francis_control::studies::clock::{self as study, Study};

use super::page::{Basis, Comparison, Plot, Section};
use super::plan::{Evaluation, family};
use super::sweeps;

/// The failures are chosen from the tree, once it stands.
const NONE: (usize, usize) = (0, 0);
const FLOOD: &str = "A switch knows its children only when it has heard from every neighbour. With 0.1% loss, some \
    switch always waits for a frame to be sent again, which the budget paces.";
const STAGES: &str = "Each of the five stages here ends by a report up the flooding tree and a verdict back down, where \
    the paper runs a fixed count of rounds from an estimate of the diameter. Each of those frames waits for the budget.";
const PTP: &str = "Our model of PTP is its best case: a switch that is cut off needs only one timeout and a few announces. \
    It loses no frame, while our own peak includes lost ones.";
const MODELS: &str = "The baseline is our own model of it, with the assumptions below.";

pub fn sections(plan: &Evaluation) -> Result<Vec<Section>> {
    let mut sections = vec![two_failures(plan)?, one_failure(plan)?, roots(plan)?];
    sections.extend(sweeps(plan)?);
    Ok(sections)
}

fn one_switch(scenario: &Scenario) -> Result<Study, Stalled> {
    study::run_on_tree(scenario, 1)
}

fn assumptions(study: &Study) -> Vec<String> {
    study
        .baselines
        .iter()
        .map(|model| format!("{} is a model. {}", model.name, model.assumptions.join(" ")))
        .collect()
}

fn two_failures(plan: &Evaluation) -> Result<Section> {
    let scenarios = [100, 10].into_iter().flat_map(|mbit| {
        plan.networks.iter().map(move |network| plan.scenario(network, mbit, NONE))
    });
    let all = plan.each("Figure 4", scenarios, |scenario| {
        study::run(&Scenario {
            failed_switches: study::defeats_sundial(scenario),
            ..scenario.clone()
        })
    })?;
    ensure!(
        all.iter().all(|study| study.baselines.len() == 2),
        "no two failures defeat Sundial on these networks"
    );
    let (fast, slow) = all.split_at(plan.networks.len());
    let plot = |title, unit, own: fn(&Study) -> f64, model: fn(&study::Baseline) -> f64| {
        let plot = Plot::across(title, unit, plan.networks.iter().map(|network| family(network)));
        let plot = plot
            .values("100 Mbit/s", fast.iter().map(own))
            .values("10 Mbit/s", slow.iter().map(own));
        fast[0].baselines.iter().enumerate().fold(plot, |plot, (index, baseline)| {
            plot.values(
                format!("{} (model)", baseline.name),
                fast.iter().map(|study| model(&study.baselines[index])),
            )
        })
    };
    let recovery = all.iter().map(|study| study.figures.fast_recovery_us).fold(0.0, f64::max);
    let mut comparisons =
        vec![Comparison::time("Fast recovery, the slowest, µs", 0.0..=200.0, recovery, FLOOD)];
    for ((network, fast), slow) in plan.networks.iter().zip(fast).zip(slow) {
        let (name, [ptp, sundial]) =
            (family(network), [0, 1].map(|index| slow.baselines[index].peak_epsilon_ns));
        if name == "jupiter" {
            for (mbit, paper, study) in [(100, 506.0, fast), (10, 2720.0, slow)] {
                let what = format!("jupiter optimised at {mbit} Mbit/s, µs");
                let ours = study.figures.optimised_us;
                comparisons.push(Comparison::time(what, paper..=paper, ours, STAGES));
            }
        }
        comparisons.push(
            Comparison::new(
                format!("{name}: PTP's peak ε over ours at 10 Mbit/s"),
                5.3..=9.3,
                ptp / slow.peak_epsilon_ns,
                PTP,
            )
            .based_on(Basis::PartlyAssumed {
                assumption: "PTP's timers, detection, noise and drift",
            }),
        );
        comparisons.push(
            Comparison::new(
                format!("{name}: Sundial's peak ε, ns"),
                20_000.0..=20_000.0,
                sundial,
                MODELS,
            )
            .based_on(Basis::Assumed { assumption: "its controller's delay, and drift" }),
        );
    }
    Ok(Section {
        name: "Figure 4",
        title: "clocks after two switches have failed".into(),
        plots: vec![
            plot("Fast recovery", "µs", |own| own.figures.fast_recovery_us, |model| model.fast_recovery_us),
            plot("Optimised", "µs", |own| own.figures.optimised_us, |model| model.optimised_us),
            plot("Peak ε", "ns", |own| own.peak_epsilon_ns, |model| model.peak_epsilon_ns),
        ],
        comparisons,
        notes: [vec!["The two are chosen so that Sundial's plan does not cover them. Where one switch fails, it is the busiest below the root.".into()], assumptions(&fast[0])].concat(),
    })
}

fn one_failure(plan: &Evaluation) -> Result<Section> {
    let scenarios = [100, 10].map(|mbit| plan.scenario(&plan.networks[0], mbit, NONE));
    let all = plan.each("Figure 5", scenarios, one_switch)?;
    let own = ["100 Mbit/s", "10 Mbit/s"]
        .map(str::to_owned)
        .into_iter()
        .zip(all.iter().map(|study| &study.series));
    let models =
        all[0].baselines.iter().map(|model| (format!("{} (model)", model.name), &model.series));
    let end = all[1].series.last().map_or(0.0, |sample| sample.time_us);
    let plot = |title, unit, of: fn(&study::Sample) -> f64| {
        let all = own.clone().chain(models.clone());
        all.fold(Plot::new(title, ["µs", unit]), |plot, (name, series)| {
            let shown = series.iter().filter(|sample| sample.time_us <= end);
            plot.line(name, shown.map(|sample| (sample.time_us, of(sample))))
        })
    };
    let figures = all[0].figures;
    Ok(Section {
        name: "Figure 5",
        title: format!("clocks over time, after one switch of {} has failed", plan.networks[0]),
        plots: vec![
            plot("The bound ε", "ns", |at| at.epsilon_ns),
            plot("Frames on each link", "Mbit/s", |at| at.mbit_per_link),
        ],
        comparisons: vec![
            Comparison::time(
                "Fast recovery at 100 Mbit/s, µs",
                186.7..=186.7,
                figures.fast_recovery_us,
                FLOOD,
            ),
            Comparison::time(
                "Optimised at 100 Mbit/s, µs",
                359.5..=359.5,
                figures.optimised_us,
                STAGES,
            ),
            Comparison::new(
                "Sundial's recovery, µs",
                150.0..=150.0,
                all[0].baselines[1].fast_recovery_us,
                MODELS,
            )
            .based_on(Basis::Assumed { assumption: "its timeout" }),
        ],
        notes: Vec::new(),
    })
}

fn roots(plan: &Evaluation) -> Result<Section> {
    const PAPER: [(f64, f64); 5] =
        [(1687.0, 26.054), (1743.0, 25.131), (1805.0, 25.018), (1859.0, 25.003), (1973.0, 25.0005)];
    const DEPTH: &str = "No tree of a fat tree is under 4 deep, which with 5 ns a hop and 10 ns of drift is 30 ns. One root may give 5.";
    let scenario = |roots| {
        let mut scenario = plan.scenario(&plan.networks[0], 10, NONE)?;
        scenario.options.roots = roots;
        Ok(scenario)
    };
    let all = plan.each("Table 9", (1..=5).map(scenario), one_switch)?;
    let compare = |((roots, (time, bound)), study): ((u16, (f64, f64)), &Study)| {
        [
            Comparison::time(
                format!("{roots} tried: optimised, µs"),
                time..=time,
                study.figures.optimised_us,
                STAGES,
            ),
            Comparison::new(
                format!("{roots} tried: ε, ns"),
                bound..=bound,
                study.epsilon_ns,
                DEPTH,
            )
            .based_on(Basis::PartlyAssumed { assumption: "noise and drift" }),
        ]
    };
    Ok(Section {
        name: "Table 9",
        title: format!("the number of roots, on {} at 10 Mbit/s", plan.networks[0]),
        plots: Vec::new(),
        comparisons: (1..).zip(PAPER).zip(&all).flat_map(compare).collect(),
        notes: Vec::new(),
    })
}

fn sweeps(plan: &Evaluation) -> Result<[Section; 2]> {
    let rates = [10, 20, 40, 70, 100];
    let all = plan.each(
        "Figure 18, clocks",
        rates.map(|mbit| plan.scenario(&plan.small, mbit, NONE)),
        one_switch,
    )?;
    let bandwidth = sweeps::bandwidth(
        "clocks",
        plan,
        rates.into_iter().zip(all.iter().map(|study| study.figures)),
    );
    let scenarios = sweeps::lossy(|| plan.scenario(&plan.small, 100, NONE));
    let all = plan.each("Figure 19, clocks", scenarios, one_switch)?;
    Ok([bandwidth, sweeps::loss("clocks", plan, all.iter().map(|study| study.figures))])
}
