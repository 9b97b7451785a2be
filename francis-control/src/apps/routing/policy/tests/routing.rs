//! Routes small random graphs by Bellman-Ford over the tags, and compares the result with the best
//! of all walks as ranked by `evaluate`.

use francis_common::fabric::Tag;
use proptest::prelude::*;

use super::{CONGESTION_AWARE, Metrics, Policy, metrics, policy, seeded};
use crate::apps::routing::policy::{Local, Rank};

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];
const MAX_LINKS: u16 = 6;

/// The links out of each switch.
type Graph = Vec<Vec<(usize, Metrics)>>;

fn graph() -> impl Strategy<Value = Graph> {
    let link = (0..=10u8, 0..4u64).prop_map(|(util, lat)| metrics(1, util * 10, lat * 1_000_000));
    let row = prop::collection::vec(prop::option::weighted(0.5, link), NAMES.len());
    prop::collection::vec(row, NAMES.len()).prop_map(|rows| {
        let links = |(from, row): (usize, Vec<Option<Metrics>>)| {
            let present = row.into_iter().enumerate().filter_map(|(to, link)| Some((to, link?)));
            present.filter(|&(to, _)| to != from).collect()
        };
        rows.into_iter().enumerate().map(links).collect()
    })
}

#[derive(Clone, Copy, PartialEq)]
struct Route {
    metrics: Metrics,
    hop: Option<(usize, Tag)>,
}

/// By switch and tag. Each round starts afresh from the neighbours' last, as probes do.
fn converge(
    policy: &Policy,
    locals: &[Local],
    graph: &Graph,
    to: usize,
) -> Vec<Vec<Option<Route>>> {
    let tags = || (0..policy.tags() as u16).map(Tag);
    let mut seeds = vec![vec![None; policy.tags()]; graph.len()];
    for tag in tags().filter(|&tag| locals[to].delivers(tag)) {
        seeds[to][usize::from(tag.0)] = Some(Route { metrics: Metrics::default(), hop: None });
    }
    let mut routes = seeds.clone();
    for _ in 0..1000 {
        let mut fresh = seeds.clone();
        for (from, links) in graph.iter().enumerate() {
            for (&(via, link), next) in links.iter().flat_map(|l| tags().map(move |t| (l, t))) {
                let advertised = routes[via][usize::from(next.0)];
                let Some(rest) = advertised.filter(|_| policy.is_carried(next)) else { continue };
                let metrics = rest.metrics.then(link);
                for &tag in locals[from].previous(next) {
                    assert_eq!(locals[from].next(tag), Some(next));
                    let best = &mut fresh[from][usize::from(tag.0)];
                    if policy.admits(tag, metrics)
                        && best
                            .is_none_or(|best| policy.compare(tag, metrics, best.metrics).is_lt())
                    {
                        *best = Some(Route { metrics, hop: Some((via, next)) });
                    }
                }
            }
        }
        if fresh == routes {
            return routes;
        }
        routes = fresh;
    }
    panic!("{policy} does not converge");
}

/// The least rank of a walk from `from` to each switch.
fn brute_force(policy: &Policy, graph: &Graph, from: usize) -> Vec<Option<Rank>> {
    let mut best = vec![None; graph.len()];
    let mut pending = vec![(from, vec![NAMES[from]], Metrics::default())];
    while let Some((at, path, metrics)) = pending.pop() {
        best[at] = best[at].into_iter().chain(policy.evaluate(&path, metrics)).min();
        for &(to, link) in graph[at].iter().filter(|_| metrics.len < MAX_LINKS) {
            pending.push((to, [&path[..], &[NAMES[to]]].concat(), metrics.then(link)));
        }
    }
    best
}

/// Checks that the paths chosen under `policy` are the best there are in the eyes of `judge`.
fn check(policy: &Policy, judge: &Policy, graph: &Graph) {
    let locals = NAMES.map(|name| policy.at(name));
    let best: Vec<_> = (0..graph.len()).map(|from| brute_force(judge, graph, from)).collect();
    for to in 0..graph.len() {
        let routes = converge(policy, &locals, graph, to);
        for from in 0..graph.len() {
            let offers = locals[from].starts().iter().filter_map(|&tag| {
                let route = routes[from][usize::from(tag.0)]?;
                Some((policy.rank(tag, route.metrics)?, route))
            });
            let Some((rank, route)) = offers.min_by_key(|(rank, route)| (*rank, route.metrics.len))
            else {
                assert_eq!(best[from][to], None, "{policy}: no route from {from} to {to}");
                continue;
            };
            let (mut path, mut hop) = (vec![NAMES[from]], route.hop);
            while let Some((via, tag)) = hop {
                path.push(NAMES[via]);
                assert!(path.len() <= usize::from(route.metrics.len) + 1, "{policy}: {path:?}");
                hop = routes[via][usize::from(tag.0)].unwrap().hop;
            }
            assert_eq!(path.last(), Some(&NAMES[to]));
            assert_eq!(policy.evaluate(&path, route.metrics), Some(rank), "{policy}: {path:?}");
            let found = judge.evaluate(&path, route.metrics).unwrap();
            assert!(best[from][to].is_none_or(|best| found <= best), "{policy}: {path:?}");
        }
    }
}

const EXACT: [&str; 18] = [
    "path.len",
    "path.util",
    "path.lat",
    "(len, util)",
    "(lat, len, util)",
    "1500 * len + lat",
    CONGESTION_AWARE,
    "if .* c .* then util else inf",
    "if .* b .* c .* then lat else inf",
    "if .* (a b | b a) .* then inf else len",
    "(if .* a b .* then 10 else 0) + len",
    "if a .* then util else lat",
    "if a b d then 0 else if a c d then 1 else inf",
    "if util < 50% then lat else inf",
    "if util < .3 then (0, len) else if util < .7 then (1, lat) else (2, util)",
    "if len <= 2 then (0, len, lat) else (1, util)",
    "if lat < 4ms and util < .9 then (0, lat) else (1, len)",
    "if util < .5 or .* e .* then len else 3 + len",
];

/// Policies that are routed inexactly, each with the part of it that is still exact.
const INEXACT: [(&str, &str); 4] = [
    ("(util, len)", "util"),
    ("(len, util, lat)", "(len, util)"),
    ("if len <= 2 then util else inf", "if len <= 2 then 0 else inf"),
    ("if lat < 4ms then (0, len) else (1, util)", "if lat < 4ms then 0 else (1, util)"),
];

fn regex() -> impl Strategy<Value = String> {
    let leaves = vec!["a", "b", "c", ".", ".*", ".*", "[a d]", "[^b c]"];
    prop::sample::select(leaves).prop_map(String::from).prop_recursive(3, 8, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 2..4).prop_map(|parts| parts.join(" ")),
            (inner.clone(), inner.clone()).prop_map(|(a, b)| format!("({a} | {b})")),
            (inner, prop::sample::select(vec!["*", "+", "?"]))
                .prop_map(|(a, b)| format!("({a}){b}")),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn routes_are_the_best_of_all_walks(graph in graph()) {
        for text in EXACT {
            check(&policy(text), &policy(text), &graph);
        }
    }

    #[test]
    fn inexact_policies_keep_what_they_promise(graph in graph()) {
        for (text, promise) in INEXACT {
            check(&policy(text), &policy(promise), &graph);
        }
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn random_regular_expressions_are_obeyed(a in regex(), b in regex(), graph in graph()) {
        let text = format!("if {a} then (if {b} then (1, lat) else (0, util)) else \
                            if {b} then (1, len) else inf");
        let policy = policy(&text);
        check(&policy, &policy, &graph);
    }
}
