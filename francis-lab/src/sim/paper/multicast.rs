//! The paper's figures on multicast.

use anyhow::Result;
use francis_control::engine::Synchronizer;
use francis_control::sim::{Scenario, Stalled, micros};
use francis_control::studies::bitmaps;
use francis_control::studies::multicast::{self as study, Study, default_groups};

use super::page::{Basis, Comparison, Plot, Section};
use super::plan::{Evaluation, family};
use super::sweeps;

const ONE_LINK: (usize, usize) = (1, 0);

fn run(scenario: &Scenario) -> Result<Study, Stalled> {
    study::run(scenario, default_groups(&scenario.topology))
}

pub fn sections(plan: &Evaluation) -> Result<Vec<Section>> {
    let mut sections = vec![reaction(plan)?, rounds(plan)?, stretch(plan)?];
    sections.extend(memory(plan)?);
    let rates = [100, 200, 400, 700, 1000];
    let all = plan.each(
        "Figure 18, multicast",
        rates.map(|mbit| plan.scenario(&plan.small, mbit, ONE_LINK)),
        run,
    )?;
    sections.push(sweeps::bandwidth(
        "multicast",
        plan,
        rates.into_iter().zip(all.iter().map(|study| study.figures)),
    ));
    let all = plan.each(
        "Figure 19, multicast",
        sweeps::lossy(|| plan.scenario(&plan.small, 200, ONE_LINK)),
        run,
    )?;
    sections.push(sweeps::loss("multicast", plan, all.iter().map(|study| study.figures)));
    Ok(sections)
}

fn reaction(plan: &Evaluation) -> Result<Section> {
    const TIMES: &str = "Elmo is our own model, whose delays are assumed. Our repair also sends the list of affected \
        groups to every switch, and each tree's rules to its source, through one tree at the budget's rate.";
    const SIZES: &str = "Elmo is our own model, and the groups' sizes are not the paper's trace. Our rules take 4 bytes for \
        each 16 ports of a switch.";
    let scenarios = [1, 2].map(|links| plan.scenario(&plan.networks[0], 200, (links, 0)));
    let all = plan.each("Figure 6", scenarios, run)?;
    let (own, mut comparisons, mut notes) = (&all[0], Vec::new(), Vec::new());
    let mut plot = Plot::across(
        format!("{} groups on {}", own.groups, plan.networks[0]),
        "µs",
        ["1 link", "2 links"].map(str::to_owned),
    )
    .values("Flooded", all.iter().map(|study| study.flooded_us))
    .values("Repaired", all.iter().map(|study| study.figures.fast_recovery_us))
    .values("Optimised", all.iter().map(|study| study.figures.optimised_us));
    if let Some(elmo) = own.baselines.first() {
        let models = || all.iter().flat_map(|study| &study.baselines);
        plot = plot.values("Elmo by unicast (model)", models().map(|elmo| elmo.fast_recovery_us));
        plot = plot.values("Elmo (model)", models().map(|elmo| elmo.optimised_us));
        let versus = |what: &str, paper, ratio| {
            Comparison::new(format!("Elmo's {what}"), paper, ratio, TIMES)
                .based_on(Basis::Assumed { assumption: "all of Elmo's time" })
        };
        let repair = elmo.fast_recovery_us / own.figures.fast_recovery_us;
        let full = elmo.optimised_us / own.figures.optimised_us;
        comparisons = vec![
            Comparison::new(
                "Elmo's fast recovery over our flooding",
                11.0..=11.0,
                elmo.fast_recovery_us / own.flooded_us,
                TIMES,
            )
            .based_on(Basis::Assumed { assumption: "Elmo's 2 ms over our 150 µs of detection" }),
            versus("fast recovery over our repair", 11.0..=11.0, repair),
            versus("full recovery over ours", 18.0..=24.0, full),
            Comparison::new(
                "Elmo's header over ours",
                1.4..=2.0,
                elmo.header_bytes_mean / own.optimised.header_bytes_mean,
                SIZES,
            )
            .based_on(Basis::PartlyAssumed { assumption: "the groups, and our model of Elmo" }),
            Comparison::new(
                "Unicast's traffic over our repaired trees'",
                2.0..=3.9,
                elmo.unicast_traffic_bytes_mean / own.repaired.traffic_bytes_mean,
                SIZES,
            )
            .based_on(Basis::PartlyAssumed { assumption: "the groups" }),
        ];
        notes.push(format!("Elmo is a model. {}", elmo.assumptions.join(" ")));
    }
    notes.push(
        "Elmo works on fat trees only. `francis sim multicast` runs ours on any network.".into(),
    );
    Ok(Section {
        name: "Figure 6",
        title: "multicast's reaction at 200 Mbit/s".into(),
        plots: vec![plot],
        comparisons,
        notes,
    })
}

fn rounds(plan: &Evaluation) -> Result<Section> {
    let time = |synchronizer| {
        let run = |scenario: &Scenario| {
            bitmaps::run(scenario, default_groups(&scenario.topology), synchronizer).map(micros)
        };
        plan.each(
            "Figure 7",
            plan.networks.iter().map(|network| plan.scenario(network, 200, ONE_LINK)),
            run,
        )
    };
    let (free, stepped) = (time(Synchronizer::None)?, time(Synchronizer::Alpha)?);
    let cost = stepped
        .iter()
        .zip(&free)
        .map(|(stepped, free)| (stepped / free - 1.0) * 100.0)
        .fold(0.0, f64::max);
    let why = "Each round needs a frame on every link, and so waits for the budget and for any frame that is lost. Without \
               rounds, only the tree's links count.";
    let plot = Plot::across(
        "Until the root has the bitmap",
        "µs",
        plan.networks.iter().map(|network| family(network)),
    );
    Ok(Section {
        name: "Figure 7",
        title: "multicast's fast recovery, with and without rounds".into(),
        plots: vec![plot.values("Asynchronous", free).values("Synchronous", stepped)],
        comparisons: vec![Comparison::new("The most that rounds add, %", 0.0..=5.0, cost, why).based_on(Basis::TWO_TIMES)],
        notes: vec!["This is the bitmap's way up the tree alone. The application itself uses no rounds for it.".into()],
    })
}

fn stretch(plan: &Evaluation) -> Result<Section> {
    let stretches = [3, 7, 11, 15, 25, 83];
    let scenario = |stretch| {
        let mut scenario = plan.scenario(&plan.small, 200, ONE_LINK)?;
        scenario.options.stretch = stretch;
        Ok(scenario)
    };
    let all = plan.each("Figure 9", stretches.map(scenario), run)?;
    let plot = |title, unit, of: fn(&study::Cost) -> f64| {
        let points = stretches
            .iter()
            .zip(&all)
            .map(|(&stretch, study)| (f64::from(stretch), of(&study.optimised)));
        Plot::new(title, ["Stretch", unit]).line(&plan.small, points)
    };
    let smallest =
        all[1..].iter().map(|study| study.optimised.header_bytes_mean).fold(f64::MAX, f64::min);
    let saving = (1.0 - smallest / all[1].optimised.header_bytes_mean) * 100.0;
    let why = "The paper encodes its rules on the spanner, so they shrink with it. Ours name real ports, so a sparser \
               spanner only puts more switches on each tree, and the header grows.";
    Ok(Section {
        name: "Figure 9",
        title: "the spanner's stretch".into(),
        plots: vec![
            plot("Header", "Bytes", |cost| cost.header_bytes_mean),
            plot("Latency", "µs", |cost| cost.latency_us_mean),
            plot("Traffic for one packet", "Bytes", |cost| cost.traffic_bytes_mean),
        ],
        comparisons: vec![Comparison::new(
            "The header's greatest saving from stretch 7 on, %",
            38.0..=38.0,
            saving,
            why,
        )],
        notes: vec![
            "The spanner's k stops at log₂ of the switches, beyond which it grows no sparser."
                .into(),
        ],
    })
}

fn memory(plan: &Evaluation) -> Result<[Section; 2]> {
    let scenario = |batches| {
        let scenario = plan.scenario(&plan.small, 200, ONE_LINK)?;
        let memory = study::memory_for(default_groups(&scenario.topology), batches, plan.radix);
        Ok(Scenario { memory, ..scenario })
    };
    let all = plan.each("Figures 10 and 11", [1, 2, 3, 4, 5, 7, 10].map(scenario), run)?;
    let times =
        |of: fn(&Study) -> f64| all.iter().map(move |study| (f64::from(study.batches), of(study)));
    let plot = Plot::new("Optimised", ["Batches", "µs"])
        .line("The last group", times(|study| study.figures.optimised_us))
        .line("The median group", times(|study| study.median_group_us));
    let thirds =
        all.iter().find(|study| study.batches >= 3 * all[0].batches).unwrap_or(&all[all.len() - 1]);
    let why = "The paper's figure is for Jupiter. On this smaller network a round has few messages, so a batch takes about as \
               long whatever its size.";
    let what = format!("The time with {} batches, over that with one", thirds.batches);
    let over_time = |title, of: fn(&study::Sample) -> f64| {
        [&all[0], thirds].iter().fold(Plot::new(title, ["µs", "Bytes"]), |plot, study| {
            let name = format!("In {}", crate::text::counted(study.batches as usize, "batch"));
            plot.line(name, study.series.iter().map(|sample| (sample.time_us, of(sample))))
        })
    };
    Ok([
        Section {
            name: "Figure 10",
            title: format!("multicast under a memory budget, on {}", plan.small),
            plots: vec![plot],
            comparisons: vec![
                Comparison::new(
                    what,
                    2.0..=2.0,
                    thirds.figures.optimised_us / all[0].figures.optimised_us,
                    why,
                )
                .based_on(Basis::TWO_TIMES),
            ],
            notes: Vec::new(),
        },
        Section {
            name: "Figure 11",
            title: format!("the trees over time, on {}", plan.small),
            plots: vec![
                over_time("Mean header", |at| at.header_bytes_mean),
                over_time("Traffic for one packet", |at| at.traffic_bytes_mean),
            ],
            comparisons: Vec::new(),
            notes: Vec::new(),
        },
    ])
}
