//! The layout of a network with no tiers: switches by their distances, each with its hosts in a row
//! above or below it, moved apart until nothing overlaps.

use super::shapes::{Graph, HOST_FONT, HOST_RADIUS, MARGIN, Point, SWITCH_HEIGHT};
use super::{Drawing, stress};

/// Width over height, as a screen has it under the page's toolbar.
const ASPECT: f64 = 2.4;
/// The most that one axis is stretched against the other, to fill that shape.
const STRETCH: f64 = 2.2;
/// The drawing's area over that of the switches with their hosts.
const AREA_FACTOR: f64 = 2.6;
const MIN_AREA: f64 = 1100.0 * 1100.0 / ASPECT;
const MAX_HOP: f64 = 320.0;
const GAP: f64 = 10.0;
/// From a switch's centre to its hosts', and on to the far side of their labels.
const HOST_DROP: f64 = 36.0;
const HOST_REACH: f64 = HOST_DROP + HOST_RADIUS + HOST_FONT + 2.0;

pub fn place(drawing: &mut Drawing, graph: &Graph) {
    let nodes = &mut drawing.nodes;
    let pitch = |hosts: &[usize]| {
        hosts.iter().map(|&host| nodes[host].label.length() + 5.0).fold(18.0, f64::max)
    };
    let pitches: Vec<f64> = graph.hosts.iter().map(|hosts| pitch(hosts)).collect();
    let cell = |(switch, hosts): (usize, &Vec<usize>)| {
        let reach = if hosts.is_empty() { SWITCH_HEIGHT / 2.0 } else { HOST_REACH };
        let width = nodes[switch].frame.size[0].max(pitches[switch] * hosts.len() as f64);
        [width + GAP, SWITCH_HEIGHT / 2.0 + reach + GAP]
    };
    let cells: Vec<Point> = graph.hosts.iter().enumerate().map(cell).collect();
    let area = AREA_FACTOR * cells.iter().map(|[width, height]| width * height).sum::<f64>();
    let mut centres = stretched(stress::positions(graph), area.max(MIN_AREA));
    separate(&mut centres, &cells);

    let [low, high] = bounds(&centres, &cells);
    drawing.size = [0, 1].map(|axis| high[axis] - low[axis] + 2.0 * MARGIN);
    for (switch, hosts) in graph.hosts.iter().enumerate() {
        let [x, y] = [0, 1].map(|axis| centres[switch][axis] - low[axis] + MARGIN);
        // Hosts go on the side that fewer links leave by.
        let slope = |&other: &usize| {
            let [dx, dy] = [0, 1].map(|axis| centres[other][axis] - centres[switch][axis]);
            (dy / dx.hypot(dy)).powi(3)
        };
        let away =
            if graph.neighbours[switch].iter().map(slope).sum::<f64>() > 0.01 { -1.0 } else { 1.0 };
        let y = y - away * (cells[switch][1] - GAP - SWITCH_HEIGHT) / 2.0;
        nodes[switch].move_to([x, y]);
        for (column, &host) in hosts.iter().enumerate() {
            let offset = pitches[switch] * (column as f64 + 0.5 - hosts.len() as f64 / 2.0);
            nodes[host].move_to([x + offset, y + away * HOST_DROP]);
            nodes[host].label.at[1] += away * (HOST_RADIUS + 2.0 + HOST_FONT / 2.0);
        }
    }
}

fn stretched(points: Vec<Point>, area: f64) -> Vec<Point> {
    // Half a hop all round keeps a line of switches from having no height.
    let [low, high] = bounds(&points, &vec![[0.5; 2]; points.len()]);
    let [width, height] = [0, 1].map(|axis| high[axis] - low[axis]);
    let stretch = (ASPECT * height / width).clamp(1.0, STRETCH);
    let scale = (area / (stretch * width * height)).sqrt().min(MAX_HOP / stretch);
    points.into_iter().map(|[x, y]| [x * scale * stretch, y * scale]).collect()
}

/// The corners of the box around all the cells.
fn bounds(centres: &[Point], cells: &[Point]) -> [Point; 2] {
    let edges = |axis: usize, side: f64| {
        centres.iter().zip(cells).map(move |(centre, cell)| centre[axis] + side * cell[axis] / 2.0)
    };
    [
        [0, 1].map(|axis| edges(axis, -1.0).reduce(f64::min).unwrap_or(0.0)),
        [0, 1].map(|axis| edges(axis, 1.0).reduce(f64::max).unwrap_or(0.0)),
    ]
}

/// Pushes overlapping cells apart, and makes more room whenever that takes long.
fn separate(centres: &mut [Point], cells: &[Point]) {
    let widest = cells.iter().map(|cell| cell[0]).fold(0.0, f64::max);
    let mut order: Vec<usize> = (0..centres.len()).collect();
    for round in 1..=2000 {
        let mut has_moved = false;
        order.sort_by(|&a, &b| centres[a][0].total_cmp(&centres[b][0]));
        for (rank, &a) in order.iter().enumerate() {
            for &b in &order[rank + 1..] {
                let apart = [centres[b][0] - centres[a][0], centres[b][1] - centres[a][1]];
                if apart[0] > widest {
                    break;
                }
                let overlap =
                    |axis: usize| (cells[a][axis] + cells[b][axis]) / 2.0 - apart[axis].abs();
                let axis = usize::from(overlap(1) < overlap(0));
                if overlap(axis) > 0.0 {
                    let push = (overlap(axis) / 2.0 + 1.0).copysign(apart[axis]);
                    centres[a][axis] -= push;
                    centres[b][axis] += push;
                    has_moved = true;
                }
            }
        }
        if !has_moved {
            return;
        }
        if round % 25 == 0 {
            centres.iter_mut().flatten().for_each(|coordinate| *coordinate *= 1.05);
        }
    }
}
