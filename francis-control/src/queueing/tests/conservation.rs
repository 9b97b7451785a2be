//! What holds under every discipline, and through every change of discipline.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::link::{EF, FULL, MS, link};
use crate::queueing::{Discipline, Packet};
use crate::random::Random;

const QUEUES: [&str; 6] = [
    "fifo",
    "priority",
    "drr",
    "drr:classes=ef/rest,weights=5/1,quantum=64",
    "red:min=2,max=6,weight=0.2",
    "codel:target=1ms,interval=5ms",
];

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn each_packet_leaves_once_and_in_the_order_of_its_flow(seed: u64) {
        let mut random = Random::new(seed);
        let links = QUEUES.map(|queue| link(&format!("queue: {queue}\nbuffer: 12")));
        let mut queue = Discipline::new(&links[random.below(links.len())], seed);
        let (mut waiting, mut last_of_flow, mut now) = (BTreeMap::new(), BTreeMap::new(), 0);
        for item in 0..2000 {
            now += random.within(&(0..=MS));
            match random.below(500) {
                0 => {
                    let expected = std::mem::take(&mut waiting).into_keys();
                    prop_assert!(queue.drain().eq(expected));
                }
                1..5 => queue.reconfigure(&links[random.below(links.len())]),
                5..300 => {
                    let (bytes, dscp) = (60 + random.below(FULL as usize - 59), random.below(4));
                    let (bytes, dscp) = (bytes as u32, [0, 8, 34, EF][dscp]);
                    let packet = Packet { item, bytes, dscp, is_ect: random.chance(0.5) };
                    match queue.enqueue(now, packet) {
                        Ok(()) => drop(waiting.insert(item, packet)),
                        Err(drop) => prop_assert!(!(drop.is_early && packet.is_ect)),
                    }
                }
                _ => match queue.dequeue(now, |it| assert!(!waiting.remove(&it.item).unwrap().is_ect)) {
                    Some(departure) => {
                        let packet = waiting.remove(&departure.item).unwrap();
                        prop_assert!(packet.is_ect || !departure.is_marked);
                        prop_assert!(last_of_flow.insert(packet.dscp, packet.item) < Some(packet.item));
                    }
                    None => prop_assert!(waiting.is_empty()),
                },
            }
            let bytes: u64 = waiting.values().map(|packet| u64::from(packet.bytes)).sum();
            let frames: u64 = queue.class_depths().map(|(frames, _)| frames).sum();
            prop_assert_eq!((frames, queue.bytes()), (waiting.len() as u64, bytes));
        }
    }
}
