//! The topology files of the ns-3 data-centre simulators.

use std::time::Duration;

use super::{NS3, assert_reads, assert_refused, read};
use crate::topology::Role;

const SMALL: &str = "12 2 4\n3 0\n10 0 25Gbps 1000ns 0.000000\n3 2 25Gbps 0.001ms 0\n\
                     0 3 100Gbps 1.5us 0.001\n1 3 1000000 0.002 1\n";

fn roles(text: &str) -> Vec<Role> {
    read(text).0.switches.iter().map(|switch| switch.role).collect()
}

#[test]
fn nodes_are_named_and_ordered_by_their_ids_and_links_keep_their_settings() {
    let expected = "s0 s3 s0=s3{rate:100gbit,delay:1.5us,loss:0.1%} \
                    h1@s3{rate:1mbit,delay:2ms,loss:100%} h2@s3{rate:25gbit,delay:1us} \
                    h10@s0{rate:25gbit,delay:1us}";
    assert_reads(SMALL, expected, &["skipped hosts that have no link: h4 and 6 more"]);
    assert_reads(SMALL.replace("3 0\n", "3\n0\n"), expected, &[]);
    let longer = format!("{SMALL}4 0 1Gbps 1us 0\n\nkey: {{[ and other words\n");
    assert_reads(&longer, expected, &["read only 4 of the 5 links, as line 1 says"]);
    assert_reads([SMALL.as_bytes(), b"caf\xe9"].concat(), expected, &["Latin-1"]);
}

#[test]
fn roles_come_from_the_links_only_in_a_network_with_tiers() {
    assert_eq!(roles(NS3), [Role::Leaf, Role::Leaf, Role::Spine, Role::Spine]);
    assert_eq!(roles(SMALL), [Role::Switch; 2]);
    let joined_spines =
        NS3.replacen("8 4 8", "8 4 9", 1).replacen("0 4 ", "6 7 1Gbps 0 0\n0 4 ", 1);
    assert_eq!(roles(&joined_spines), [Role::Switch; 4]);
}

#[test]
fn the_usual_fabric_of_320_hosts_has_three_tiers() {
    let (edge, agg, core) = (320, 340, 360);
    let hosts = (0..320).map(|host| (host, edge + host / 16, 100));
    let pods = (0..80).map(|n| (edge + n / 4, agg + n / 16 * 4 + n % 4, 400));
    let cores = (0..80).map(|n| (agg + n / 4, core + n % 16, 400));
    let links = hosts.chain(pods).chain(cores);
    let links: String =
        links.map(|(a, b, rate)| format!("{a} {b} {rate}Gbps 1000ns 0\n")).collect();
    let ids: String = (320..376).map(|id| format!("{id} ")).collect();
    let text = format!("376 56 480\n{ids}\n{links}");

    assert_eq!(roles(&text), [&[Role::Edge; 20][..], &[Role::Agg; 20], &[Role::Core; 16]].concat());
    let (topology, notes) = read(&text);
    assert_eq!(notes, ["took each switch's role from its distance to the hosts"]);
    assert_eq!((topology.hosts.len(), topology.links.len()), (320, 160));
    assert_eq!(topology.diameter(), Some(4));
    for (id, host) in topology.hosts.iter().enumerate() {
        assert_eq!((&host.name, usize::from(host.switch.0)), (&format!("h{id}"), id / 16));
    }
    for (index, [link, _]) in topology.link_directions().enumerate() {
        let rate = if index < 320 { 100_000_000_000 } else { 400_000_000_000 };
        assert_eq!(link.rate.unwrap().bits_per_second(), Some(rate));
        assert_eq!(link.delay.unwrap().0, Duration::from_nanos(1000));
    }
}

#[test]
fn what_is_wrong_or_cannot_be_modelled_is_refused_by_its_line() {
    for (old, new, start) in [
        ("12 2 4", "12 2 5", "net:1: the number of links is 5, but the file has only 4"),
        ("12 2 4", "12 2 18446744073709551615", "net:1: the number of links is"),
        ("12 2 4", "12 3 4", "net:1: the number of switches is 3, but the next line lists 2"),
        ("12 2 4", "12 1 4", "net:1: the number of switches is 1, but the next line lists 2"),
        ("12 2 4", "12 0 4", "net:1: there are no switches"),
        ("12 2 4", "10 2 4", "net:3: link 1 of 4: no node \"10\" (line 1 counts 10 nodes"),
        ("3 0\n", "3 3\n", "net:2: switch 3 is listed twice"),
        ("3 0\n", "3 12\n", "net:2: no node \"12\""),
        ("3 2 ", "3 10 ", "net:4: link 2 of 4: host h10 already has a link on line 3"),
        ("3 2 ", "4 2 ", "net:4: link 2 of 4: h4 and h2 are both hosts"),
        ("1.5us 0.001", "1.5us", "net:5: link 3 of 4: expected two nodes, rate, delay and loss"),
        ("100Gbps", "100GBps", "net:5: rate: \"100GBps\" could mean bytes or bits"),
        ("1.5us", "11s", "net:5: delay: \"11s\" is out of range"),
        ("us 0.001", "us 5", "net:5: loss: it is above 1"),
    ] {
        assert_refused(SMALL.replacen(old, new, 1), start);
    }
    let star: String = (1..=65).map(|host| format!("0 {host} 1Gbps 1us 0\n")).collect();
    assert_refused(format!("66 1 65\n0\n{star}"), "net:2: switch \"s0\" needs 65 ports");
}
