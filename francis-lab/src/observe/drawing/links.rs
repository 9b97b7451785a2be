//! The curve of each link, once the nodes have their places.

use std::collections::HashMap;

use francis_control::topology::Topology;

use super::Drawing;
use super::shapes::{Link, Point, Rect};

/// The distance between the middles of parallel links.
const SPACING: f64 = 13.0;
/// The most that a link within a tier arches over its row.
const ARCH: f64 = 45.0;

pub fn route(drawing: &Drawing, topology: &Topology) -> Vec<Link> {
    let hosts = topology.hosts.iter().zip(topology.switches.len()..);
    let ends = hosts.map(|(host, node)| [usize::from(host.switch.0), node]);
    let ends = ends.chain(topology.links.iter().map(|link| [link.a.0, link.b.0].map(usize::from)));
    let (mut links, mut counts) = (Vec::new(), HashMap::new());
    for ends @ [a, b] in ends {
        let count = counts.entry((a.min(b), a.max(b))).or_insert(0);
        links.push(Link { ends, index: *count, curve: [[0.0; 2]; 3] });
        *count += 1;
    }
    for Link { ends: [a, b], index, curve } in &mut links {
        let pair @ (first, second) = (*a.min(b), *b.max(a));
        let count = counts[&pair] as f64;
        let [from, to] = [first, second].map(|node| drawing.nodes[node].frame);
        let [dx, dy] = [0, 1].map(|axis| to.centre[axis] - from.centre[axis]);
        let (is_tiered, length) = (!drawing.tiers.is_empty(), dx.hypot(dy).max(1.0));
        let aside = (*index as f64 - (count - 1.0) / 2.0) * SPACING.min(length / 2.0 / count);
        let arch = if is_tiered && dy == 0.0 { (length / 6.0).min(ARCH) } else { 0.0 };
        // A curve's middle lies half way to its control point.
        let control = [
            from.centre[0] + dx / 2.0 - 2.0 * aside * dy / length,
            from.centre[1] + dy / 2.0 + 2.0 * aside * dx / length - 2.0 * arch,
        ];
        let end = |node: usize| match &drawing.nodes[node] {
            host if host.role.is_none() => host.frame.centre,
            switch if is_tiered && dy != 0.0 => on_face(switch.frame, control),
            switch => on_outline(switch.frame, control),
        };
        *curve = [end(*a), control, end(*b)];
        if count == 1.0 && arch == 0.0 {
            curve[1] = [0, 1].map(|axis| (curve[0][axis] + curve[2][axis]) / 2.0);
        }
    }
    links
}

/// On the top or the bottom, so that no link runs behind the next switch of the row, and further
/// to the side the more that it slants.
fn on_face(Rect { centre: [x, y], size: [width, height] }: Rect, toward: Point) -> Point {
    let slant = (toward[0] - x).atan2((toward[1] - y).abs());
    [x + slant * width / 4.0, y + (height / 2.0).copysign(toward[1] - y)]
}

fn on_outline(Rect { centre, size }: Rect, toward: Point) -> Point {
    let way = [0, 1].map(|axis| toward[axis] - centre[axis]);
    let share =
        [0, 1].map(|axis| size[axis] / 2.0 / way[axis].abs()).into_iter().fold(1.0, f64::min);
    [0, 1].map(|axis| centre[axis] + share * way[axis])
}
