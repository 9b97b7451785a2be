//! Whole networks of switches, checked against a central breadth-first search.

mod format;
mod network;

use network::{Network, Random, prefix};

use super::wire::Key;
use super::*;

fn line(switches: usize) -> Network {
    Network::new(switches, &Vec::from_iter((1..switches).map(|i| (i - 1, i))))
}

fn converged(mut network: Network) -> Network {
    network.start_all();
    network.run(1000);
    network.assert_converged();
    network
}

fn fat_tree(k: usize) -> Network {
    let half = k / 2;
    let mut links = Vec::new();
    for pod in 0..k {
        for (a, b) in (0..half * half).map(|i| (i / half, i % half)) {
            let aggregation = pod * k + half + a;
            links.extend([(pod * k + b, aggregation), (aggregation, k * k + a * half + b)]);
        }
    }
    Network::new(k * k + half * half, &links)
}

#[test]
fn a_lone_switch_owns_its_prefixes_from_the_start() {
    let mut network = line(1);
    network.start_all();
    network.assert_converged();
}

#[test]
fn parallel_links_all_carry_routes_within_milliseconds() {
    let mut network = Network::new(3, &[(0, 1), (0, 1), (1, 2), (1, 0)]);
    network.start_all();
    network.run(20);
    network.assert_converged();
    assert_eq!(network.nodes[0].routes[&SwitchId(2)], [Port(0), Port(1), Port(2)]);
}

#[test]
fn a_fat_tree_of_80_starts_with_few_frames_and_then_only_says_hello() {
    let mut network = fat_tree(8);
    for index in 0..80 {
        network.start(index * 37 % 80);
        network.run(5);
    }
    network.run(200);
    network.assert_converged();
    let ports = 512;
    assert!(network.frames < 40 * ports, "{} frames", network.frames);
    network.run(1000);
    let before = network.frames;
    network.run(2000);
    assert_eq!(network.frames - before, (10 + 1) * ports, "ten hellos and a digest");
    network.set_carrier(0, false);
    network.run(20);
    network.assert_converged();
}

#[test]
fn random_graphs_converge_after_loss_reordering_restarts_and_partitions() {
    for seed in 0..60 {
        let mut random = Random(seed);
        let size = 2 + random.index(11);
        let links: Vec<_> = (0..size + random.index(size))
            .map(|_| (random.index(size), random.index(size)))
            .collect();
        let mut network = Network::new(size, &links);
        network.random = Random(!seed);
        network.delay = Duration::from_millis(random.below(50));
        network.jitter = Duration::from_millis(random.below(500));
        network.loss_percent = random.below(25);
        network.start_all();
        for _ in 0..25 {
            let (node, cable) = (random.index(size), random.index(links.len()));
            match random.below(7) {
                0 | 1 => network.set_carrier(cable, random.below(3) > 0),
                2 => network.cables[cable].passes = [random.below(3) > 0, random.below(3) > 0],
                3 => network.nodes[node].machine = None,
                _ => {
                    let prefixes = (0..random.index(150)).map(|i| prefix(node, i));
                    network.nodes[node].config.prefixes = prefixes.collect();
                    network.start(node);
                }
            }
            network.run(random.below(4).pow(5) * 3);
        }
        network.run(30_000);
        println!("seed {seed}");
        network.assert_converged();
        let mut conflicts = network.nodes.iter().flat_map(|node| &node.conflicts);
        assert!(conflicts.all(|text| text.contains("cabled")));
    }
}

#[test]
fn converges_over_lossy_links_of_ten_seconds() {
    let mut network = line(3);
    (network.delay, network.loss_percent) = (Duration::from_secs(10), 20);
    network.start_all();
    network.run(70_000);
    network.assert_converged();
    assert!(network.nodes.iter().all(|node| node.downs.is_empty()));
    network.start(1);
    network.set_carrier(0, false);
    network.set_carrier(0, true);
    network.run(120_000);
    network.assert_converged();
}

#[test]
fn converges_after_100_quick_flaps() {
    let mut network = converged(fat_tree(4));
    for flap in 0..200 {
        network.set_carrier(5, flap % 2 == 1);
        network.run(flap % 7);
    }
    network.run(200);
    network.assert_converged();
}

#[test]
fn a_one_way_link_never_comes_up() {
    let mut network = line(2);
    network.cables[0].passes = [true, false];
    network.start_all();
    network.run(10_000);
    assert!(network.nodes.iter().all(|node| node.neighbours.is_empty() && node.downs.is_empty()));
}

#[test]
fn each_way_of_losing_a_neighbour_has_its_cause() {
    let mut network = converged(line(2));
    network.start(1);
    network.run(100);
    network.set_carrier(0, false);
    network.set_carrier(0, true);
    network.run(100);
    network.cables[0].passes = [true, false];
    network.run(1600);
    assert_eq!(network.nodes[0].downs, [DownCause::Restart, DownCause::Carrier]);
    network.run(600);
    assert_eq!(network.nodes[0].downs[2..], [DownCause::Silence]);
    assert_eq!(network.nodes[1].downs, [DownCause::Carrier, DownCause::Silence]);
    network.assert_converged();
}

#[test]
fn a_stalled_machine_loses_no_neighbour() {
    let mut network = converged(line(3));
    network.now += Duration::from_secs(3600);
    network.run(3000);
    assert!(network.nodes.iter().all(|node| node.downs.is_empty()));
}

#[test]
fn the_largest_record_spreads_and_a_restart_with_fewer_parts_replaces_it() {
    let mut links = vec![(0, 1); 130];
    links.push((1, 2));
    let mut network = Network::new(3, &links);
    network.nodes[0].config.name = "€".repeat(100);
    for prefixes in [MAX_PREFIXES, 1, MAX_PREFIXES - 1] {
        network.nodes[0].config.prefixes = (0..prefixes).map(|i| prefix(0, prefixes + i)).collect();
        if network.now.is_zero() {
            network.start_all()
        } else {
            network.start(0)
        }
        network.run(500);
        network.assert_converged();
    }
}

#[test]
fn a_shared_prefix_goes_to_the_lowest_reachable_id() {
    let mut network = line(3);
    network.nodes[2].config.prefixes.push(prefix(0, 0));
    let mut network = converged(network);
    for up in [false, true] {
        network.set_carrier(0, up);
        network.run(500);
        network.assert_converged();
    }
    assert!(network.nodes.iter().all(|node| node.conflicts.len() == 1));
}

#[test]
fn a_shared_id_is_reported_once_without_a_storm_and_heals() {
    let mut network = line(4);
    network.nodes[3].config.id = SwitchId(0);
    network.start_all();
    network.run(60_000);
    assert_eq!(
        network.nodes[0].conflicts,
        ["switch \"s3\" also has id 0; give each switch its own id"]
    );
    assert_eq!(network.nodes[3].conflicts.len(), 1);
    let hellos = 6 * 5 * 60;
    assert!(network.frames < hellos * 5 / 4, "{} frames", network.frames);
    network.nodes[3].config.id = SwitchId(3);
    network.start(3);
    network.run(11_000);
    network.assert_converged();
}

#[test]
fn a_looped_cable_and_an_adjacent_twin_are_reported_and_unused() {
    let mut network = Network::new(2, &[(0, 0), (0, 1)]);
    network.nodes[1].config.id = SwitchId(0);
    network.start_all();
    network.run(5000);
    assert_eq!(network.nodes[0].conflicts.len(), 2);
    assert!(network.nodes.iter().all(|node| node.neighbours.is_empty()));
}

#[test]
fn a_partition_heals_even_as_its_records_expire() {
    let far = Key { origin: SwitchId(3), part: 0 };
    let mut network = converged(line(4));
    network.set_carrier(1, false);
    // Switch 0 runs ahead, so it drops a record that switch 1 keeps and sees no need to flood.
    for _ in 0..1500 {
        network.run(100);
        network.machine(0).database.tick();
    }
    assert!(network.machine(0).database.get(far).is_none());
    assert!(network.machine(1).database.get(far).is_some());
    network.set_carrier(1, true);
    network.run(5000);
    network.assert_converged();

    network.nodes[3].machine = None;
    network.run(310_000);
    assert!((0..3).all(|index| network.machine(index).database.get(far).is_none()));
}
