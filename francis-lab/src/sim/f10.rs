//! `francis sim f10`: the AB FatTree beside the standard one, under the same failures.

use anyhow::Result;
use francis_common::Port;
use francis_control::sim::Scenario;
use francis_control::studies::f10::{self as study, Inflation, MAX_GROUPS, PushbackCost};
use francis_control::topology::{Shape, Topology};
use serde::Serialize;

use super::trial::{Setting, Simulation};
use crate::failure::refuse;
use crate::text::{Format, cells, or_dash, sections, table};

/// With no failure asked for, these many switches fail in turn, as in the paper's section 7.5.
const SWEEP: [usize; 5] = [1, 2, 5, 10, 15];

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    setting: Setting,
    /// The last of `trees` that is of the topology asked for.
    #[serde(flatten)]
    headline: Outcome,
    trees: Vec<Row>,
    figure_4: Vec<Figure4>,
}

#[derive(Clone, Serialize)]
struct Outcome {
    #[serde(flatten)]
    inflation: Inflation,
    #[serde(flatten)]
    spread: PushbackCost,
}

#[derive(Serialize)]
struct Row {
    tree: String,
    failed_links: usize,
    failed_switches: usize,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Serialize)]
struct Figure4 {
    failure: &'static str,
    ab: PushbackCost,
    standard: PushbackCost,
    /// Its messages, and its switches with state.
    paper: [u64; 2],
}

pub fn run(mut trial: Simulation, format: Format) -> Result<String> {
    let (options, name) = (trial.options, &trial.options.topology);
    let Some(own) = trial.scenario.topology.shape() else {
        refuse!(
            "F10 needs abfattreeK or fattreeK, since its detours follow from that wiring, and {name} is neither"
        );
    };
    if own.groups() > MAX_GROUPS || 2 * own.half > Port::LIMIT {
        refuse!(
            "{name} is too large: F10's simulator takes {} ports and {MAX_GROUPS} failure groups",
            Port::LIMIT
        );
    }
    let inner = own.switches() - own.width();
    if options.fail_switches > inner {
        refuse!("{name} has only {inner} switches above its edges, which F10 leaves to the hosts");
    }
    trial.check_memory(0, "choose a smaller tree")?;
    let counts = match [options.fail_links, options.fail_switches] {
        [0, 0] => SWEEP
            .into_iter()
            .filter(|&count| count == 1 || count <= inner / 8)
            .map(|count| [0, count])
            .collect(),
        counts => vec![counts],
    };
    let (mut trees, mut last) = (Vec::new(), None);
    for (counts, is_skewed) in
        counts.into_iter().flat_map(|counts| [(counts, true), (counts, false)])
    {
        let shape = Shape { is_skewed, ..own };
        let topology = Topology::of_shape(shape);
        let (failed_links, failed_switches) =
            study::failures_under_roots(shape, &topology, counts, options.seed);
        let scenario =
            Scenario { topology, failed_links, failed_switches, ..trial.scenario.clone() };
        let inflation = study::inflation(shape, counts, options.seed);
        let outcome = Outcome { inflation, spread: study::spread(shape, &scenario)? };
        if shape == own {
            last = Some((scenario, outcome.clone()));
        }
        let [failed_links, failed_switches] = counts;
        trees.push(Row { tree: shape.to_string(), failed_links, failed_switches, outcome });
    }
    let Some((scenario, headline)) = last else { refuse!("nothing to simulate") };
    trial.scenario = scenario;
    let ([ab_link, ab_switch], [link, switch]) = (study::figure_4(true)?, study::figure_4(false)?);
    let figure_4 = vec![
        Figure4 { failure: "link", ab: ab_link, standard: link, paper: [14, 8] },
        Figure4 { failure: "switch", ab: ab_switch, standard: switch, paper: [46, 20] },
    ];
    let setting = trial.setting(&headline.spread.figures);
    format.render(&Report { setting, headline, trees, figure_4 }, describe)
}

fn describe(report: &Report) -> String {
    let rows = report.trees.iter().map(|row| {
        let Outcome { inflation, spread } = &row.outcome;
        cells![
            row.tree,
            format!("{} + {}", row.failed_links, row.failed_switches),
            or_dash(inflation.extra_hops_mean.map(|hops| format!("{hops:.3}"))),
            or_dash(inflation.minimal_share.map(|share| format!("{:.2}%", 100.0 * share))),
            inflation.dropped,
            spread.pushback_messages,
            spread.switches_with_state,
            format!("{:.1}", spread.figures.fast_recovery_us)
        ]
    });
    let figure = report.figure_4.iter().map(|Figure4 { failure, ab, standard, paper }| {
        let cell = |spread: &PushbackCost| {
            format!("{}, {}", spread.pushback_messages, spread.switches_with_state)
        };
        [(*failure).to_owned(), format!("{}, {}", paper[0], paper[1]), cell(ab), cell(standard)]
    });
    let headings = [
        "TREE",
        "LINKS + SWITCHES",
        "EXTRA HOPS",
        "MINIMAL",
        "DROPPED",
        "PUSHBACKS",
        "WITH STATE",
        "RECOVERED us",
    ];
    sections([
        report.setting.describe(),
        table(headings, rows),
        format!(
            "Hops are those of the packets that took a detour, of {} under 100 sets of failures, with no pushback.\n\
             The paper has half the extra hops on the AB tree, and over 99.9% of detours minimal.",
            report.headline.inflation.packets
        ),
        "Figure 4, on four levels: messages, and switches with state.".to_owned(),
        table(["FAILURE", "PAPER", "AB", "STANDARD"], figure),
    ])
}
