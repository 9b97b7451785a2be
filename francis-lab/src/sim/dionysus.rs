//! `francis sim dionysus`: the simulations of Dionysus's section 9, beside the paper's figures.

use std::thread::available_parallelism;
use std::time::Instant;

use anyhow::Result;
use francis_control::dionysus::{Graph, Kind};
use francis_control::studies::dionysus::{
    Experiment, PERCENTILES, SLACKS, Samples, Scenario, Series, Setting, Study,
};
use serde::Serialize;

use super::trial::SimConfig;
use crate::failure::refuse;
use crate::progress;
use crate::text::{Format, cells, counted, sections, table};

const UPDATES: u64 = 50;
const ASSUMPTIONS: [&str; 3] = [
    "A switch takes 3.3 ms to add or remove a rule, and 11 ms to change one. These are the paper's medians.",
    "A straggler's times are multiplied by a log-normal factor, whose 99th percentile is 10.",
    "The network and its traffic are synthetic. The controller's round trip is 50 ms on wan, and 1 ms on datacentre.",
];

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    study: Study,
    assumptions: [&'static str; 3],
    comparisons: Vec<Comparison>,
    /// The only figures that differ between runs with one seed.
    graphs: Vec<GraphTime>,
}

#[derive(Serialize)]
struct Comparison {
    what: String,
    ours_percent: f64,
    paper: &'static str,
}

#[derive(Serialize)]
struct GraphTime {
    flows: usize,
    nodes: usize,
    edges: usize,
    build_ms: f64,
}

pub fn run(options: &SimConfig, format: Format) -> Result<String> {
    let setting = match options.topology.to_lowercase().as_str() {
        "wan" => Setting::Wan,
        "datacentre" | "datacenter" => Setting::Datacentre,
        other => refuse!("dionysus has no network {other:?}; there are wan and datacentre"),
    };
    if options.fail_links + options.fail_switches > 0 {
        refuse!("dionysus chooses its own failures (leave out --fail-links and --fail-switches)");
    }
    let study = study(setting, options.updates.unwrap_or(UPDATES), options.seed)?;
    let sizes = [1_500, 15_000].into_iter().filter(|_| setting == Setting::Datacentre);
    let graphs = sizes.map(|flows| time_graph(flows, options.seed)).collect::<Result<_>>()?;
    let (assumptions, comparisons) = (ASSUMPTIONS, compare(&study));
    format.render(&Report { study, assumptions, comparisons, graphs }, describe)
}

fn study(setting: Setting, updates: u64, seed: u64) -> Result<Study> {
    let (scenario, intervals) = (Scenario::new(setting, seed), Vec::from_iter(0..updates));
    let all = super::parallel::map(available_parallelism()?.get(), &intervals, |&interval| {
        progress::report(format!("update {} of {updates}", interval + 1));
        Samples::of(setting, &scenario, seed, interval)
    });
    Ok(Study::new(setting, &scenario, seed, &all.into_iter().collect::<Result<Vec<_>, _>>()?))
}

/// The quickest of three builds, each from the update and the installed rules.
fn time_graph(flows: usize, seed: u64) -> Result<GraphTime> {
    let case = Scenario::datacentre(flows, seed).next_interval(0)?;
    let mut time = GraphTime { flows, nodes: 0, edges: 0, build_ms: f64::INFINITY };
    for _ in 0..3 {
        let start = Instant::now();
        let graph = Graph::new(&case.network, &case.update, &case.installed)?;
        time.build_ms = time.build_ms.min(start.elapsed().as_secs_f64() * 1e3);
        (time.nodes, time.edges) = (graph.node_count(), graph.edge_count());
    }
    Ok(time)
}

fn pace(stragglers: bool) -> &'static str {
    if stragglers { "straggler" } else { "normal" }
}

/// Each figure that the paper's text gives. Its "faster" is how much longer SWAN takes (section 8).
fn compare(study: &Study) -> Vec<Comparison> {
    use Experiment::{FailureRecovery, ScarceMemory, TrafficEngineering};
    let ratio = |experiment, stragglers, kinds: [Kind; 2], figure: &dyn Fn(&Series) -> f64| {
        let [a, b] = kinds.map(|kind| study.find(experiment, stragglers, kind).map(figure));
        Some(100.0 * (a? / b? - 1.0)).filter(|percent| percent.is_finite())
    };
    let faster = |experiment, stragglers, nth: usize| {
        ratio(experiment, stragglers, [Kind::Swan, Kind::Dionysus], &|at| at.duration_ms[nth])
    };
    let limited = |experiment, stragglers, kind| {
        study.find(experiment, stragglers, kind).map(|series| series.rate_limited_percent)
    };
    let mut rows = Vec::new();
    let mut add = |what: String, ours: Option<f64>, paper| {
        rows.extend(ours.map(|ours_percent| Comparison { what, ours_percent, paper }));
    };
    let (gains, deadlocks) = match study.setting {
        Setting::Wan => ([["57%", "49%", "52%"], ["88%", "84%", "81%"]], "90%"),
        Setting::Datacentre => ([["53%", "48%", "40%"], ["81%", "74%", "67%"]], "70%"),
    };
    for (stragglers, gains) in [false, true].into_iter().zip(gains) {
        for (nth, paper) in gains.into_iter().enumerate() {
            let what = format!("faster than swan, {}, p{}", pace(stragglers), PERCENTILES[nth]);
            add(what, faster(TrafficEngineering, stragglers, nth), paper);
        }
    }
    for (kind, paper) in
        [(Kind::Dionysus, "0%"), (Kind::Swan, "0%"), (Kind::Opportunistic, deadlocks)]
    {
        add(format!("deadlocks, {kind}"), limited(TrafficEngineering, false, kind), paper);
    }
    if study.setting == Setting::Datacentre {
        return rows;
    }
    for (stragglers, paper) in [(false, ["25%", "45%", "41%"]), (true, ["13%", "82%", "42%"])] {
        let pace = pace(stragglers);
        let kinds = [Kind::Dionysus, Kind::OneShot];
        let slower = ratio(TrafficEngineering, stragglers, kinds, &|at| at.duration_ms[1]);
        add(format!("slower than oneshot, {pace}, p90"), slower, paper[0]);
        add(
            format!("failure: faster than swan, {pace}, p99"),
            faster(FailureRecovery, stragglers, 2),
            paper[1],
        );
        let kinds = [Kind::Dionysus, Kind::Swan];
        let more = ratio(FailureRecovery, stragglers, kinds, &|at| at.overload_bytes[2]);
        add(
            format!("failure: less overload than swan, {pace}, p99"),
            more.map(|more| -more),
            paper[2],
        );
    }
    for (slack_percent, paper) in SLACKS.into_iter().zip(["60%", "145%", "84%"]) {
        let ours = faster(ScarceMemory { slack_percent }, true, 1);
        add(format!("{slack_percent}% memory slack: faster than swan, p90"), ours, paper);
    }
    for (kind, paper) in [(Kind::Dionysus, "under 10%"), (Kind::Swan, "over 80%")] {
        let ours = limited(ScarceMemory { slack_percent: SLACKS[0] }, true, kind);
        add(format!("{}% memory slack: deadlocks, {kind}", SLACKS[0]), ours, paper);
    }
    rows
}

fn describe(Report { study, assumptions, comparisons, graphs }: &Report) -> String {
    let Study { switches, links, flows, updates, seed, .. } = study;
    let updates = counted(*updates as usize, "update");
    let title =
        format!("{switches} switches, {links} links, {flows} flows; {updates}, seed {seed}");
    let series = study.series.iter().map(|series| {
        let experiment = match series.experiment {
            Experiment::TrafficEngineering => "new traffic".to_owned(),
            Experiment::FailureRecovery => "link failure".to_owned(),
            Experiment::ScarceMemory { slack_percent } => format!("{slack_percent}% memory slack"),
        };
        let [median, high, highest] = series.duration_ms.map(|time| format!("{time:.0}"));
        let [overload, lost] =
            [series.overload_bytes, series.lost_bytes].map(|at| format!("{:.1}", at[2] / 1e6));
        let (pace, limited) =
            (pace(series.stragglers), format!("{:.0}%", series.rate_limited_percent));
        cells![experiment, pace, series.scheduler, median, high, highest, overload, lost, limited]
    });
    let headings = [
        "UPDATE",
        "SWITCHES",
        "SCHEDULER",
        "P50 MS",
        "P90",
        "P99",
        "P99 OVERLOAD MB",
        "P99 LOST MB",
        "LIMITED",
    ];
    let comparisons = comparisons
        .iter()
        .map(|row| [row.what.clone(), format!("{:.0}%", row.ours_percent), row.paper.to_owned()]);
    let graphs = graphs.iter().map(|GraphTime { flows, nodes, edges, build_ms }| {
        [flows.to_string(), nodes.to_string(), edges.to_string(), format!("{build_ms:.1}")]
    });
    sections([
        title,
        format!("Assumed:\n- {}", assumptions.join("\n- ")),
        "Computed: each scheduler's order of rule changes, and from it the figures below."
            .to_owned(),
        table(headings, series),
        table(["DIONYSUS", "OURS", "PAPER"], comparisons),
        table(["GRAPH OF FLOWS", "NODES", "EDGES", "BUILT IN MS"], graphs),
    ])
}
