use super::shapes::*;
use super::*;

fn drawn(source: &str) -> Drawing {
    let topology = Topology::builtin(source)
        .unwrap_or_else(|| Topology::from_yaml("t", format!("version: 1\n{source}").as_bytes()));
    Drawing::of("t", &topology.unwrap()).unwrap()
}

#[test]
fn every_node_has_room_of_its_own_on_the_page() {
    for source in [
        "fattree8",
        "abfattree4:4",
        "fattree3-4",
        "leafspine:2x30x20",
        "jellyfish:150x3x1",
        "jellyfish:12x11x6",
        "switches: [alone]",
        "switches: [a, b, c, a-name-that-is-far-too-long-for-a-label]\nhosts: {h0: a}\nlinks: [[a, b]]",
        "switches: [{name: a, role: leaf}, {name: b, role: leaf}, {name: c, role: spine}]\n\
         hosts: {h0: c, h1: a}\nlinks: [[a, b], [a, c]]",
    ] {
        let Drawing { size, nodes, links, .. } = drawn(source);
        assert!(links.iter().flat_map(|link| link.curve).flatten().all(f64::is_finite), "{source}");
        for (index, Node { name, frame: a, .. }) in nodes.iter().enumerate() {
            let fits = |axis: usize| {
                (a.centre[axis] - size[axis] / 2.0).abs() * 2.0 + a.size[axis] <= size[axis]
            };
            assert!(fits(0) && fits(1), "{source}: {name} is off the page");
            for Node { name: other, frame: b, .. } in &nodes[..index] {
                let is_apart = |axis: usize| {
                    (a.centre[axis] - b.centre[axis]).abs() * 2.0 >= a.size[axis] + b.size[axis]
                };
                assert!(is_apart(0) || is_apart(1), "{source}: {name} overlaps {other}");
            }
        }
    }
}

#[test]
fn a_deep_tree_has_a_row_for_each_level_and_a_frame_for_each_pod() {
    let Drawing { nodes, links, tiers, pods, .. } = drawn("fattree4:4x3");
    let names: Vec<&str> = tiers.iter().map(|tier| &tier.text[..]).collect();
    assert_eq!((names, pods.len()), (vec!["core", "agg", "agg", "edge", "hosts"], 3));
    let row = |node: usize| {
        tiers.iter().position(|tier| tier.at[1] == nodes[node].frame.centre[1]).unwrap()
    };
    assert!(links.iter().all(|link| row(link.ends[0]).abs_diff(row(link.ends[1])) == 1));
}

#[test]
fn parallel_links_part_whichever_way_they_are_written() {
    let Drawing { links, .. } = drawn("switches: [a, b]\nlinks: [[a, b], [b, a], [a, b]]");
    assert_eq!(links.iter().map(|link| link.index).collect::<Vec<_>>(), [0, 1, 2]);
    assert!(links.windows(2).all(|pair| (pair[0].curve[1][1] - pair[1].curve[1][1]).abs() > 10.0));
}

#[test]
fn fattree8_can_be_read_on_a_laptop_without_zooming() {
    let Drawing { size: [width, height], .. } = drawn("fattree8");
    let scale = (1440.0 / width).min(560.0 / height);
    assert!(FONT * scale > 9.0 && HOST_FONT * scale > 7.5, "{scale}");
}
