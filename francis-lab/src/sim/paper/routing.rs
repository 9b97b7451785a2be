//! The paper's figures on routing, and on all applications together.

use anyhow::Result;
use francis_control::apps::routing::policy::Policy;
use francis_control::sim::Scenario;
use francis_control::studies::combined;
use francis_control::studies::multicast::default_groups;
use francis_control::studies::routing::{self, Variant};

use super::page::{Basis, Comparison, Plot, Section};
use super::plan::Evaluation;

const ONE_LINK: (usize, usize) = (1, 0);

pub fn sections(plan: &Evaluation) -> Result<Vec<Section>> {
    Ok(vec![variants(plan)?, together(plan)?])
}

fn variants(plan: &Evaluation) -> Result<Section> {
    let time = |network: &str, variant, packing| {
        let mut scenario = plan.scenario(network, 200, ONE_LINK)?;
        scenario.model.packing = packing;
        let run = |scenario: &Scenario| routing::run(scenario, &Policy::default(), variant);
        anyhow::Ok(plan.each("Table 6", [Ok(scenario)], run)?[0].figures.optimised_us)
    };
    let full = time(&plan.networks[0], Variant::Packed, u16::MAX)?;
    let runs = [
        (Variant::Asynchronous, 1),
        (Variant::Synchronous, 1),
        (Variant::Packed, 8),
        (Variant::Packed, u16::MAX),
    ];
    let small = runs
        .into_iter()
        .map(|(variant, packing)| time(&plan.small, variant, packing))
        .collect::<Result<Vec<_>>>()?;
    let names = ["async", "sync", "8 a frame", "packed"].map(str::to_owned);
    let packing = "The paper packs 8 probes in a frame. Here a frame takes over a thousand, at a byte each where they are alike.";
    let merging = "In a fat tree a probe's first arrival is nearly always by a shortest path, so by path length the \
                   asynchronous protocol has little to retract, and it never waits for a round.";
    let fixed = "On the smaller network, detection and the search for the end are a larger share of the time.";
    Ok(Section {
        name: "Table 6",
        title: "Contra at 200 Mbit/s, after a link has failed".into(),
        plots: vec![Plot::across(format!("On {}", plan.small), "µs", names).values("Optimised", small.clone())],
        comparisons: vec![
            Comparison::time(format!("Packed, on {}, µs", plan.networks[0]), 1720.0..=1720.0, full, packing),
            Comparison::new(format!("Asynchronous over synchronous, on {}", plan.small), 1.87..=1.87, small[0] / small[1], merging).based_on(Basis::TWO_TIMES),
            Comparison::new(format!("Synchronous over 8 a frame, on {}", plan.small), 5.34..=5.34, small[1] / small[2], fixed).based_on(Basis::TWO_TIMES),
        ],
        notes: vec!["On fattree64, a frame for each probe would be 268 million frames. ONOS is not modelled.".into()],
    })
}

fn together(plan: &Evaluation) -> Result<Section> {
    let budgets = [24_000, 1200, 600, 300, 150];
    let scenario = |kilobytes: usize| {
        Ok(Scenario { memory: kilobytes * 1000, ..plan.scenario(&plan.small, 410, ONE_LINK)? })
    };
    let run = |scenario: &Scenario| combined::run(scenario, default_groups(&scenario.topology));
    let all = plan.each("Figure 8", budgets.map(scenario), run)?;
    let apps = &all[0].apps;
    let shared = Plot::across("With ample memory", "µs", combined::NAMES.map(str::to_owned))
        .values("Combined", apps.iter().map(|part| part.combined_us))
        .values("Each on its own", apps.iter().map(|part| part.individual_us));
    let memory = combined::NAMES.iter().enumerate().fold(
        Plot::new("Combined", ["kB in each switch", "µs"]),
        |plot, (index, name)| {
            let times = all.iter().map(|study| study.apps[index].combined_us);
            plot.line(name, budgets.map(|kilobytes| kilobytes as f64).into_iter().zip(times))
        },
    );
    let why = "On the shared engine the clock has the highest priority, and so 410 Mbit/s in place of 10. The paper's gain comes \
               only from sharing its trees with multicast.";
    Ok(Section {
        name: "Figure 8",
        title: format!("all three applications on {}, after a link has failed", plan.small),
        plots: vec![shared, memory],
        comparisons: vec![Comparison::new("The clock's speed-up when combined", 1.35..=1.35, apps[0].individual_us / apps[0].combined_us, why).based_on(Basis::TWO_TIMES)],
        notes: vec!["On their own, the clock has 10 Mbit/s and the others 200 each. Combined, they share 410.".into()],
    })
}
