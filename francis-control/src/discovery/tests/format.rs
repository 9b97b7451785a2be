//! The wire format, and what a switch makes of strange messages from a neighbour.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::super::database::MAX_RECORDS;
use super::super::wire::{Hello, Updates, Version};
use super::*;

const NEIGHBOUR: Mac = Mac([2, 0, 0, 0, 0, 1]);

fn pack(incarnation: u64, items: &[Item]) -> Vec<Vec<u8>> {
    let mut updates = Updates::default();
    for item in items {
        match item {
            Item::Record(record) => updates.record(record),
            Item::Ack(key, version) => updates.ack(*key, *version),
            Item::Digest(digest) => updates.digest(*digest),
        }
    }
    updates.into_payloads(incarnation).collect()
}

/// Ids and ports are small, so that they often name the real switches of a test.
fn item() -> impl Strategy<Value = Item> {
    let key = (0..4u16, 0..2u8).prop_map(|(id, part)| Key { origin: SwitchId(id), part });
    let version = (prop_oneof![0..9u64, Just(u64::MAX)], any::<u64>())
        .prop_map(|(sequence, incarnation)| Version { sequence, incarnation });
    let link = (0..2u16, 0..4u16, 0..2u16).prop_map(|(port, peer, peer_port)| Link {
        port: Port(port),
        peer: SwitchId(peer),
        peer_port: Port(peer_port),
    });
    let prefix = (any::<std::net::IpAddr>(), 0..=32u8)
        .prop_map(|(address, length)| IpNet::new(address, length).unwrap().trunc());
    let contents = (any::<Option<u64>>(), "[a-zé]{0,64}", vec(link, 0..9), vec(prefix, 0..40));
    prop_oneof![
        (key.clone(), version.clone()).prop_map(|(key, version)| Item::Ack(key, version)),
        any::<u64>().prop_map(Item::Digest),
        (key, version, contents).prop_map(|(key, version, (overtook, name, links, prefixes))| {
            Item::Record(Record { key, version, parts: 2, overtook, name, links, prefixes })
        }),
    ]
}

#[test]
fn a_hello_has_the_documented_layout() {
    let hello = Hello {
        id: SwitchId(0x102),
        port: Port(3),
        sequence: 4,
        hears: Some((5, Port(6))),
        name: "s".into(),
    };
    let bytes = [
        &[1, 1, 0, 37, 0, 0, 0, 0, 0, 0, 0, 9][..],
        &[1, 2, 0, 3, 0, 0, 0, 0, 0, 0, 0, 4],
        &[1, 0, 0, 0, 0, 0, 0, 0, 5, 0, 6, 1, b's'],
    ]
    .concat();
    assert_eq!(hello.to_payload(9), bytes);
    assert_eq!(Message::parse(&bytes), Ok(Message { incarnation: 9, body: Body::Hello(hello) }));
    assert!((0..bytes.len()).all(|length| Message::parse(&bytes[..length]).is_err()));
    assert_eq!(Message::parse(&[&[2], &bytes[1..]].concat()), Err(Malformed));
}

#[test]
fn a_full_database_stays_bounded_and_soon_has_room_for_a_real_switch() {
    let mut network = line(3);
    network.start(0);
    network.start(1);
    network.run(100);
    let phantom = |id| {
        Item::Record(Record {
            key: Key { origin: SwitchId(id), part: 0 },
            version: Version { sequence: 1, incarnation: 1 },
            parts: 1,
            overtook: None,
            name: String::new(),
            links: Vec::new(),
            prefixes: Vec::new(),
        })
    };
    let (now, incarnation) = (network.now, network.nodes[1].config.incarnation);
    for payload in pack(incarnation, &Vec::from_iter((100..20_000).map(phantom))) {
        network.machine(0).handle_message(now, Port(0), NEIGHBOUR, &payload).unwrap();
    }
    assert_eq!(network.machine(0).database.keys().count(), MAX_RECORDS);
    network.start(2);
    network.run(10_000);
    network.assert_converged();
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn items_survive_packing_and_padding(items in vec(item(), 0..12), padding in vec(any::<u8>(), 0..9)) {
        let mut parsed = Vec::new();
        for payload in pack(7, &items) {
            let message = Message::parse(&[&payload[..], &padding].concat());
            let Ok(Message { incarnation: 7, body: Body::Update(items) }) = message else {
                panic!("{message:?}");
            };
            parsed.extend(items);
        }
        prop_assert_eq!(parsed, items);
    }

    #[test]
    fn no_message_causes_a_panic_or_a_storm(
        items in vec(item(), 1..12),
        changes in vec(any::<(prop::sample::Index, u8)>(), 0..3),
        noise in vec(any::<u8>(), 0..60),
    ) {
        let mut network = converged(line(3));
        let (now, config) = (network.now, network.nodes[1].config.clone());
        let hello = Adjacency::new(Port(0)).hello(&config);
        for mut payload in pack(config.incarnation, &items).into_iter().chain([hello]) {
            for (index, byte) in &changes {
                *index.get_mut(&mut payload) = *byte;
            }
            _ = network.machine(0).handle_message(now, Port(0), NEIGHBOUR, &payload);
        }
        _ = network.machine(0).handle_message(now, Port(0), NEIGHBOUR, &noise);
        network.run(5000);
        prop_assert!(network.frames < 400, "{} frames", network.frames);
    }
}
