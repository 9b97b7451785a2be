//! Hosts of every version join and leave. `linux-frames.txt` has reports captured from Linux.

use proptest::prelude::*;

use super::*;

const PORT: Port = Port(3);

/// A report of `kind` from host `n`. Kinds from 1 to 6 are records of the latest version.
fn report(n: u8, group: &str, kind: u8, sources: u8) -> Vec<u8> {
    let (group, host): (IpAddr, _) = (group.parse().unwrap(), Mac([2, 0, 0, 0, 0, n]));
    let (from, octets, latest) = match group {
        IpAddr::V4(v4) => ("10.0.0.2", v4.octets().to_vec(), 0x22),
        IpAddr::V6(v6) => ("fe80::2", v6.octets().to_vec(), 143),
    };
    let message = match kind {
        1..=6 => [
            &[latest, 0, 0, 0, 0, 0, 0, 1, kind, 0, 0, sources],
            &octets.repeat(1 + usize::from(sources))[..],
        ]
        .concat(),
        131.. => [&[kind, 0, 0, 0, 0, 0, 0, 0], &octets[..]].concat(),
        _ => [&[kind, 0, 0, 0], &octets[..]].concat(),
    };
    wire::frame(host, [from.parse().unwrap(), group], message)
}

/// Its port has carrier, and is past the first queries.
fn querier() -> Membership {
    let mut membership = unplugged();
    membership.handle_carrier(Duration::ZERO, PORT, true);
    after(&mut membership, FIRST_QUERIES.into());
    outputs(&mut membership);
    membership
}

fn outputs(membership: &mut Membership) -> Vec<Output> {
    std::iter::from_fn(|| membership.poll_output()).collect()
}

fn unplugged() -> Membership {
    Membership::new(&[HostPort {
        port: PORT,
        mac: Mac([2; 6]),
        gateways: Vec::new(),
        hosts: Vec::new(),
    }])
}

/// Lets so many timers fire, however late, and returns how many groups are left.
fn after(membership: &mut Membership, timers: usize) -> usize {
    for _ in 0..timers {
        membership
            .poll_timeout()
            .into_iter()
            .for_each(|time| membership.handle_timeout(time + Duration::from_secs(3600)));
    }
    membership.groups().count()
}

#[test]
fn a_leave_is_believed_at_once_only_from_the_last_tracked_host() {
    // Each step is a host, a kind and its sources. Then come the groups left at once, and after the queries.
    type Step = (u8, u8, u8);
    let cases: [(&str, &[Step], [usize; 2]); 12] = [
        ("239.1.1.1", &[(1, 4, 0), (1, 3, 0)], [0, 0]),
        ("ff05::1", &[(1, 4, 0), (2, 2, 0), (1, 3, 0)], [1, 0]),
        ("ff05::1", &[(1, 4, 0), (2, 2, 0), (1, 3, 0), (2, 2, 0)], [1, 1]),
        ("232.1.1.1", &[(1, 5, 2), (1, 6, 1), (1, 1, 1), (1, 3, 0)], [0, 0]),
        ("ff05::1", &[(1, 131, 0), (1, 132, 0)], [1, 0]),
        ("239.1.1.1", &[(1, 0x16, 0), (2, 0x16, 0), (1, 0x17, 0), (2, 0x16, 0)], [1, 1]),
        ("239.1.1.1", &[(1, 0x12, 0), (2, 4, 0), (2, 3, 0)], [1, 0]),
        ("232.1.1.1", &[(1, 5, 2), (1, 6, 2)], [1, 0]),
        ("232.1.1.1", &[(1, 5, 2), (1, 6, 1), (1, 1, 1)], [1, 1]),
        ("224.0.0.251", &[(1, 4, 0)], [0, 0]),
        ("ff02::1:ff00:2", &[(1, 4, 0)], [0, 0]),
        ("10.0.0.1", &[(1, 0x16, 0)], [0, 0]),
    ];
    for (group, steps, expected) in cases {
        let mut membership = querier();
        for &(host, kind, sources) in steps {
            membership
                .handle_frame(Duration::ZERO, PORT, &report(host, group, kind, sources))
                .unwrap();
        }
        let at_once = membership.groups().count();
        (0..4).for_each(|n| membership.handle_timeout(GROUP_QUERY_INTERVAL * n));
        assert_eq!([at_once, membership.groups().count()], expected, "{steps:?}");
    }
}

#[test]
fn silence_counts_queries_and_not_time_and_the_limit_is_said_once() {
    let mut membership = querier();
    for n in 0..MAX_GROUPS + 5 {
        membership
            .handle_frame(Duration::ZERO, PORT, &report(1, &format!("ff05::{n:x}"), 4, 0))
            .unwrap();
    }
    let outputs = std::iter::from_fn(|| membership.poll_output());
    assert_eq!(outputs.filter(|output| matches!(output, Output::Full { .. })).count(), 1);
    assert_eq!([after(&mut membership, 3), after(&mut membership, 1)], [MAX_GROUPS, 0]);
}

#[test]
fn reports_from_linux_join_and_leave_in_every_version() {
    let mut membership = querier();
    for line in include_str!("linux-frames.txt").lines() {
        let (name, hex) = line.rsplit_once(' ').unwrap();
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let mut frame: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
        let mut damaged = frame.clone();
        *damaged.last_mut().unwrap() ^= 1;
        assert_eq!(membership.handle_frame(Duration::ZERO, PORT, &damaged), Err(Malformed));
        frame.extend([0xaa; 14]);
        membership.handle_frame(Duration::ZERO, PORT, &frame).unwrap();
        let (version, action) = name.split_once(' ').unwrap();
        let (group, is_tracked) = match version {
            "igmp1" => ("239.1.1.1", false),
            "igmp2" => ("239.1.1.2", false),
            "igmp3" => ("239.1.1.3", true),
            "mld1" => ("ff05::1:1", false),
            _ => ("ff05::2:1", true),
        };
        if action == "leave" && !is_tracked {
            assert_eq!(outputs(&mut membership), [], "{name}");
            (0..4).for_each(|n| membership.handle_timeout(GROUP_QUERY_INTERVAL * n));
        }
        let ports = if action == "join" { PortSet::only(PORT) } else { PortSet::default() };
        let expected = Output::Members { group: group.parse().unwrap(), ports };
        assert_eq!(outputs(&mut membership).pop(), Some(expected), "{name}");
    }
}

#[test]
fn carrier_starts_three_quick_rounds_of_queries() {
    let mut membership = unplugged();
    membership.handle_carrier(Duration::ZERO, PORT, true);
    for seconds in [0, 1, 2, 127, 252] {
        assert_eq!(membership.poll_timeout(), Some(Duration::from_secs(seconds)));
        membership.handle_timeout(Duration::from_secs(seconds));
        assert_eq!(outputs(&mut membership).len(), 2);
    }
}

#[test]
fn only_a_host_port_with_carrier_has_members() {
    let (mut membership, join) = (querier(), report(1, "239.1.1.1", 4, 0));
    membership.handle_frame(Duration::ZERO, Port(9), &join).unwrap();
    assert_eq!(membership.groups().count(), 0);
    membership.handle_frame(Duration::ZERO, PORT, &join).unwrap();
    membership.handle_carrier(Duration::ZERO, PORT, true);
    assert_eq!(membership.groups().count(), 1);
    membership.handle_carrier(Duration::ZERO, PORT, false);
    membership.handle_frame(Duration::ZERO, PORT, &join).unwrap();
    assert_eq!((membership.groups().count(), membership.poll_timeout()), (0, None));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_or_cut_report_joins_no_other_group(is_ipv6: bool, kind in 1..7_u8, at in 0..110_usize, byte: u8, length in 30..130_usize) {
        let (group, mut membership) = (if is_ipv6 { "ff05::1" } else { "239.1.1.1" }, querier());
        let mut frame = report(1, group, kind, 1);
        frame.resize(length, 0);
        frame[at % length] = byte;
        let _ = membership.handle_frame(Duration::ZERO, PORT, &frame);
        prop_assert!(membership.groups().all(|(joined, _)| joined.to_string() == group));
    }
}
