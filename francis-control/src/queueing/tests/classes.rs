//! FIFO, strict priority and deficit round robin.

use proptest::prelude::*;

use super::link::{EF, FULL, departures, link, packet, queue};
use crate::queueing::{Discipline, Dropped, Packet};

fn items(queue: &mut Discipline<usize>) -> Vec<usize> {
    departures(queue, 0).iter().map(|it| it.item).collect()
}

#[test]
fn a_buffer_counts_bytes_in_units_of_full_frames() {
    for (bytes, room) in [(FULL, 10), (FULL / 2, 20), (100, 151)] {
        let mut queue = queue("buffer: 10");
        let fits = |&item: &usize| queue.enqueue(0, Packet { bytes, ..packet(item, 0) }).is_ok();
        assert_eq!((0..200).filter(fits).count(), room);
        assert_eq!(items(&mut queue), (0..room).collect::<Vec<_>>());
    }
}

#[test]
fn priority_sends_ef_first_even_if_another_class_is_full() {
    let mut queue = queue("queue: priority\nbuffer: 2");
    for (item, dscp) in [8, 0, 0, 34].into_iter().enumerate() {
        queue.enqueue(0, packet(item, dscp)).unwrap();
    }
    assert_eq!(queue.enqueue(0, packet(4, 0)), Err(Dropped { item: 4, class: 2, is_early: false }));
    queue.enqueue(0, packet(5, EF)).unwrap();
    let depths: Vec<_> = queue.class_depths().collect();
    assert_eq!(depths, [(1, 1514), (1, 1514), (2, 3028), (1, 1514)]);
    assert_eq!(items(&mut queue), [5, 3, 1, 2, 0]);
}

#[test]
fn the_ecn_threshold_looks_only_at_the_packets_own_class() {
    for (settings, expected) in [
        ("queue: priority\necn: 2", &[3, 5][..]),
        ("queue: drr\necn: 2", &[3, 5]),
        ("ecn: 2", &[3, 5, 6]),
        ("queue: priority\necn: off", &[]),
    ] {
        let mut queue = queue(settings);
        for (item, dscp) in [0, 0, 0, 0, 0, 0, EF].into_iter().enumerate() {
            queue.enqueue(0, Packet { is_ect: item != 4, ..packet(item, dscp) }).unwrap();
        }
        let marked = departures(&mut queue, 0).into_iter().filter(|it| it.is_marked);
        assert_eq!(marked.map(|it| it.item).collect::<Vec<_>>(), expected, "{settings}");
    }
}

#[test]
fn a_class_of_drr_saves_up_nothing_while_it_is_idle() {
    let mut queue = queue("queue: drr");
    for item in 0..50 {
        queue.enqueue(0, packet(item, 0)).unwrap();
        queue.enqueue(0, Packet { bytes: 60, ..packet(item, EF) }).unwrap();
        departures(&mut queue, 0);
    }
    for (item, dscp) in [EF, EF, EF, 0, 0, 0].into_iter().enumerate() {
        queue.enqueue(0, packet(item, dscp)).unwrap();
    }
    assert_eq!(items(&mut queue), [0, 3, 1, 4, 2, 5]);
}

#[test]
fn a_new_discipline_keeps_every_packet_and_the_order_of_arrival() {
    let mut queue = queue("queue: priority");
    for (item, dscp) in [0, EF, 8, EF, 0].into_iter().enumerate() {
        queue.enqueue(0, packet(item, dscp)).unwrap();
    }
    queue.reconfigure(&link("buffer: 1"));
    queue.reconfigure(&link("queue: priority:classes=cs1\nbuffer: 1"));
    assert_eq!(items(&mut queue), [2, 0, 1, 3, 4]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn drr_shares_bytes_by_weight_whatever_the_sizes_of_the_packets(
        classes in prop::collection::vec((1..10_u64, 60..=FULL), 2..=8),
        quantum in 64..3000_u64,
    ) {
        let dscps: Vec<_> = (0..classes.len() - 1).collect();
        let weights: Vec<_> = classes.iter().map(|&(weight, _)| weight).collect();
        let mut queue = queue(&format!(
            "queue: {{kind: drr, classes: {dscps:?}, weights: {weights:?}, quantum: {quantum}}}"
        ));
        let of_class = |class: usize| Packet { bytes: classes[class].1, ..packet((), class as u8) };
        for class in (0..classes.len()).flat_map(|class| [class; 2]) {
            queue.enqueue(0, of_class(class)).unwrap();
        }
        let mut sent = vec![0; classes.len()];
        for _ in 0..3000 {
            let departure = queue.dequeue(0, |_| panic!("a packet was dropped")).unwrap();
            sent[departure.class] += u64::from(departure.bytes);
            queue.enqueue(0, of_class(departure.class)).unwrap();
        }
        // The paper's bound: no class is ahead by more than one quantum and one packet.
        let shares = || sent.iter().zip(&weights).map(|(bytes, weight)| bytes / weight);
        let spread = shares().max().unwrap() - shares().min().unwrap();
        prop_assert!(spread <= quantum + u64::from(FULL), "{sent:?}");
    }
}
