//! The layout of a network with tiers: a row for each, with every pod's switches kept together.

use std::collections::BTreeSet;

use francis_control::topology::{Role, Topology};

use super::Drawing;
use super::shapes::{
    Caption, FONT, Graph, HOST_FONT, HOST_RADIUS, MARGIN, Node, Rect, SWITCH_HEIGHT,
};

/// Room for the tiers' names.
const GUTTER: f64 = 30.0;
const GAP: f64 = 4.0;
const POD_GAP: f64 = 10.0;
const HOST_PITCH: f64 = 12.0;
/// A small network is spread out to this width, or to this pitch if that is less.
const ROOMY_WIDTH: f64 = 1250.0;
const ROOMY_PITCH: f64 = 240.0;

/// Each switch's row, from 0 at the bottom. `None` unless all have roles, and there are two rows.
pub fn levels(topology: &Topology, graph: &Graph) -> Option<Vec<usize>> {
    let role = |switch: usize| topology.switches[switch].role;
    let switches = 0..topology.switches.len();
    let is_lowest = |&switch: &usize| matches!(role(switch), Role::Edge | Role::Leaf);
    // A deep tree has several rows of aggs.
    let lowest: Vec<usize> = switches.clone().filter(is_lowest).collect();
    let heights = graph.hops(&lowest, |switch| role(switch) == Role::Agg);
    let rank = |switch: usize| match role(switch) {
        Role::Edge | Role::Leaf => Some(0),
        Role::Agg => Some(heights[switch].unwrap_or(1)),
        Role::Spine => Some(usize::MAX - 1),
        Role::Core => Some(usize::MAX),
        Role::Switch => None,
    };
    let ranks: Vec<usize> = switches.map(rank).collect::<Option<_>>()?;
    let used: BTreeSet<usize> = ranks.iter().copied().collect();
    (used.len() > 1).then(|| ranks.iter().map(|rank| used.range(..rank).count()).collect())
}

/// A band of the drawing: its switches, row by row from the bottom.
type Pod = Vec<Vec<usize>>;

pub fn place(drawing: &mut Drawing, graph: &Graph, levels: &[usize]) {
    let top = levels.iter().copied().max().unwrap_or(0);
    let roots: Vec<usize> = (0..levels.len()).filter(|&switch| levels[switch] == top).collect();
    let pods = pods(graph, levels, top);
    let widest =
        drawing.nodes[..levels.len()].iter().map(|node| node.frame.size[0]).fold(0.0, f64::max);
    let need = |row: &Vec<usize>| {
        let hosts = row.iter().map(|&switch| graph.hosts[switch].len()).max().unwrap_or(0);
        row.len() as f64 * (widest + GAP).max(hosts as f64 * HOST_PITCH + GAP)
    };
    let needs: Vec<f64> = pods.iter().map(|pod| pod.iter().map(need).fold(0.0, f64::max)).collect();
    let (needed, gaps) = (needs.iter().sum::<f64>(), POD_GAP * pods.len() as f64);
    let columns: usize = pods.iter().filter_map(|pod| pod.iter().map(Vec::len).max()).sum();
    let roomy = ROOMY_WIDTH.min(ROOMY_PITCH * columns.max(roots.len()) as f64);
    let width = (needed + gaps).max(need(&roots) + gaps).max(roomy);

    let host_drop = (width / 25.0).clamp(60.0, 90.0);
    let longest =
        drawing.nodes[levels.len()..].iter().map(|host| host.label.length()).fold(0.0, f64::max);
    let host_room = |level: usize| {
        let has_hosts =
            (0..levels.len()).any(|at| levels[at] == level && !graph.hosts[at].is_empty());
        if has_hosts { host_drop + HOST_RADIUS + GAP + longest } else { SWITCH_HEIGHT / 2.0 }
    };
    // The top stage has the longest links, and needs the most height for them to be told apart.
    let stage = (width * 0.25 / (top as f64 + 0.5)).max(130.0);
    let y = |level: usize| {
        let stages = if level == top { 0.0 } else { (top - level) as f64 + 0.5 };
        MARGIN + host_room(top) + stage * stages
    };
    let bottom = y(0) + host_room(0) + GAP;

    let mut bands = vec![(&roots, top, MARGIN + GUTTER, width)];
    let mut left = MARGIN + GUTTER + POD_GAP / 2.0;
    for (pod, need) in pods.iter().zip(&needs) {
        let share = need / needed * (width - gaps);
        bands.extend(pod.iter().enumerate().map(|(level, row)| (row, level, left, share)));
        if pods.len() > 1 {
            let upper = y(top - 1) - SWITCH_HEIGHT;
            let centre = [left + share / 2.0, (upper + bottom) / 2.0];
            drawing.pods.push(Rect { centre, size: [share + GAP, bottom - upper] });
        }
        left += share + POD_GAP;
    }
    for (row, level, left, width) in bands {
        let pitch = width / row.len() as f64;
        for (column, &switch) in row.iter().enumerate() {
            let centre = [left + pitch * (column as f64 + 0.5), y(level)];
            drawing.nodes[switch].frame.size[0] = widest.max((pitch - GAP).min(64.0));
            drawing.nodes[switch].move_to(centre);
            let drop = if level == top { -host_drop } else { host_drop };
            let (hosts, at) = (&graph.hosts[switch], [centre[0], centre[1] + drop]);
            fan(&mut drawing.nodes, hosts, at, pitch - GAP, drop.signum(), longest);
        }
    }

    let caption =
        |text, y| Caption { text, at: [MARGIN + FONT / 2.0, y], font: FONT, upright: true };
    for level in (0..=top).rev() {
        let first = levels.iter().position(|&own| own == level);
        let role = first.and_then(|switch| drawing.nodes[switch].role);
        drawing.tiers.extend(role.map(|role| caption(role.to_string(), y(level))));
    }
    if host_room(0) > host_drop {
        drawing.tiers.push(caption("hosts".to_owned(), y(0) + host_drop));
    }
    drawing.size = [width + GUTTER + 2.0 * MARGIN, bottom + MARGIN];
}

/// What stays connected without the top row. With one row below that, there is just one.
fn pods(graph: &Graph, levels: &[usize], top: usize) -> Vec<Pod> {
    let mut left: Vec<usize> = (0..levels.len()).filter(|&switch| levels[switch] < top).collect();
    let mut pods = Vec::new();
    while let Some(&first) = left.first() {
        let (hops, mut pod) =
            (graph.hops(&[first], |switch| levels[switch] < top), vec![Vec::new(); top]);
        for switch in left.extract_if(.., |switch| top == 1 || hops[*switch].is_some()) {
            pod[levels[switch]].push(switch);
        }
        pods.push(pod);
    }
    pods
}

/// Puts one switch's hosts in a row, with their labels on the side that `away` gives.
fn fan(nodes: &mut [Node], hosts: &[usize], [x, y]: [f64; 2], room: f64, away: f64, longest: f64) {
    let pitch = (room / hosts.len() as f64).min(longest + 36.0);
    for (column, &host) in hosts.iter().enumerate() {
        let host = &mut nodes[host];
        host.move_to([x + pitch * (column as f64 + 0.5 - hosts.len() as f64 / 2.0), y]);
        host.label.upright = pitch < longest + GAP;
        let height = if host.label.upright { host.label.length() } else { HOST_FONT };
        host.label.at[1] += away * (HOST_RADIUS + GAP + height / 2.0);
    }
}
