//! The rules of the layout. Each gives a line for every place that breaks it.

use std::collections::{BTreeMap, BTreeSet};

use crate::circles::{self, Graph};
use crate::imports::{self, Import, Target};
use crate::order::Order;
use crate::source::Crate;

const PRINTING: [&str; 7] =
    ["print!", "println!", "eprint!", "eprintln!", "dbg!", "std::io::stdout", "std::io::stderr"];

/// All that one file imports from one other file.
struct Edge<'a> {
    place: &'a str,
    from: &'a [String],
    to: &'a [String],
    items: Vec<&'a str>,
}

pub fn check(modules: &Crate, order: &Order) -> Vec<String> {
    let imports = imports::of(modules);
    let edges = edges(&imports);
    let upward = edges.iter().filter(|edge| edge.points_up(order));
    let across = edges.iter().filter(|edge| {
        let is_inside = |path: &[String]| path.len() > 1 && path.first() == order.apart.as_ref();
        is_inside(edge.from) && is_inside(edge.to) && edge.from[1] != edge.to[1]
    });
    let of_files = circles(&Vec::from_iter(&edges), order, |edge| (edge.from, edge.to));
    let mut by_parent: BTreeMap<_, Vec<_>> = BTreeMap::new();
    edges.iter().for_each(|edge| by_parent.entry(edge.parent()).or_default().push(edge));
    let among_siblings = by_parent.values().flat_map(|edges| circles(edges, order, Edge::siblings));
    let mut of_modules = Vec::from_iter(among_siblings);
    of_modules.retain(|circle| !of_files.contains(circle));
    let titled = |kind: &'static str| {
        move |(members, cuts): (Vec<String>, Vec<String>)| {
            let (count, members) = (members.len(), members.join(" "));
            section(&format!("A circle of {count} {kind} ({members}). To break it, remove"), cuts)
        }
    };
    [
        section("Modules that do not match order.txt", unlisted(modules, order)),
        section("Imports that point up the order", upward.map(Edge::describe).collect()),
        section(
            "Imports between modules that must stay apart",
            across.map(Edge::describe).collect(),
        ),
        section("Uses of clap or of the terminal in the wrong module", terminal(&imports, order)),
    ]
    .into_iter()
    .chain(of_files.into_iter().map(titled("files")))
    .chain(of_modules.into_iter().map(titled("modules")))
    .flatten()
    .collect()
}

fn section(title: &str, lines: Vec<String>) -> Option<String> {
    (!lines.is_empty()).then(|| format!("{title}:\n  {}", lines.join("\n  ")))
}

fn edges(imports: &[Import]) -> Vec<Edge<'_>> {
    let mut edges = BTreeMap::new();
    for Import { place, from, target } in imports {
        if let Target::Item(to, item) = target {
            let edge = edges.entry((from, to)).or_insert(Edge { place, from, to, items: vec![] });
            edge.items.push(item);
        }
    }
    edges.into_values().collect()
}

fn unlisted(modules: &Crate, order: &Order) -> Vec<String> {
    let missing = modules.iter().filter(|(path, _)| path.len() == 1 && order.layer(path).is_none());
    let listed = order.layers.iter().flatten().chain(&order.apart).chain(&order.terminal);
    let listed = BTreeSet::from_iter(listed).into_iter();
    let stale = listed.filter(|&name| name != "*" && !modules.contains_key(&vec![name.clone()]));
    let missing = missing.map(|(path, it)| format!("{}: {} is not listed", it.file, path[0]));
    missing.chain(stale.map(|name| format!("order.txt: {name} does not exist"))).collect()
}

fn terminal(imports: &[Import], order: &Order) -> Vec<String> {
    let Some(allowed) = &order.terminal else { return Vec::new() };
    let fault = |Import { place, from, target }: &Import| {
        let Target::Outside(path) = target else { return None };
        let text = path.join("::");
        let prints = PRINTING.iter().any(|it| text == *it || text == format!("std::{it}"));
        let is_clap = path[0] == "clap" || path[0].starts_with("clap_");
        (prints || (is_clap && path.len() > 1))
            .then(|| format!("{place}: {} -> {text}", name(from)))
    };
    imports.iter().filter(|it| it.from.first() != Some(allowed)).filter_map(fault).collect()
}

/// The members of each circle, and the imports to remove. `ends` gives the nodes that an edge joins.
fn circles<'a>(
    edges: &[&Edge<'a>],
    order: &Order,
    ends: impl Fn(&Edge<'a>) -> (&'a [String], &'a [String]),
) -> Vec<(Vec<String>, Vec<String>)> {
    let mut graph = Graph::new();
    edges.iter().for_each(|edge| *graph.entry(ends(edge)).or_default() += edge.cost(order));
    let describe = |nodes: Vec<&[String]>| {
        let position = |node| nodes.iter().position(|&other| other == node);
        let points_back = |edge: &&Edge<'a>| {
            let (from, to) = ends(edge);
            position(from).zip(position(to)).is_some_and(|(from, to)| from > to)
        };
        let cuts = edges.iter().copied().filter(points_back).map(Edge::describe).collect();
        (nodes.iter().map(|node| name(node)).collect(), cuts)
    };
    circles::find(&graph).into_iter().map(describe).collect()
}

impl<'a> Edge<'a> {
    fn points_up(&self, order: &Order) -> bool {
        order.layer(self.from).zip(order.layer(self.to)).is_some_and(|(from, to)| from > to)
    }

    /// The innermost module that holds both ends.
    fn parent(&self) -> &'a [String] {
        &self.from[..self.from.iter().zip(self.to).take_while(|(a, b)| a == b).count()]
    }

    /// The parent's two children that hold the ends. Its own file counts as one more child.
    fn siblings(&self) -> (&'a [String], &'a [String]) {
        let child = |path: &'a [String]| &path[..path.len().min(self.parent().len() + 1)];
        (child(self.from), child(self.to))
    }

    /// It only chooses which imports to propose for removal: first those that point up the order,
    /// then a child's from its parent, and last a parent's from its child.
    fn cost(&self, order: &Order) -> usize {
        let each = match (self.from.starts_with(self.to), self.to.starts_with(self.from)) {
            (true, _) => 1,
            (_, true) => 100,
            _ => 4,
        };
        if self.points_up(order) { 0 } else { each * self.items.len() }
    }

    fn describe(&self) -> String {
        let (from, to, items) = (name(self.from), name(self.to), self.items.join(", "));
        format!("{}: {from} -> {to} ({items})", self.place)
    }
}

fn name(module: &[String]) -> String {
    if module.is_empty() { "crate".into() } else { module.join("::") }
}
