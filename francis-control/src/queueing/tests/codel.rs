use std::ops::Range;

use super::link::{FRAME_TIME, MS, departures, packet, queue};
use crate::queueing::{Discipline, Packet};

/// Sends a packet in each of these milliseconds, with `depth` packets waiting. Returns the
/// milliseconds of the marks, and of the drops.
fn stand(queue: &mut Discipline<()>, times: Range<u64>, depth: u64, is_ect: bool) -> [Vec<u64>; 2] {
    let [mut marks, mut drops] = [Vec::new(), Vec::new()];
    for time in times {
        while queue.class_depths().all(|(frames, _)| frames < depth) {
            queue.enqueue(time * MS, Packet { is_ect, ..packet((), 0) }).unwrap();
        }
        let departure =
            queue.dequeue(time * MS, |drop| drops.extend(drop.is_early.then_some(time)));
        marks.extend(departure.unwrap().is_marked.then_some(time));
    }
    [marks, drops]
}

#[test]
fn drops_and_marks_follow_the_control_law() {
    // The wait reaches 5 ms at 5 ms. After one interval, the gaps are 100 ms over the root of n.
    let mut time = 105.0_f64;
    let next = |n: u32| {
        let now = time.ceil() as u64;
        time += 100.0 / f64::from(n).sqrt();
        now
    };
    let expected: Vec<u64> = (1..).map(next).take_while(|&time| time < 2000).collect();
    assert_eq!(expected[..4], [105, 205, 276, 334]);
    let run = |settings, is_ect| stand(&mut queue(settings), 0..2000, 50, is_ect);
    assert_eq!(run("queue: codel", false), [vec![], expected.clone()]);
    assert_eq!(run("queue: codel\necn: off", true), [vec![], expected.clone()]);
    assert_eq!(run("queue: codel", true), [expected, vec![]]);
}

#[test]
fn the_target_and_the_interval_can_be_set() {
    let mut queue = queue("queue: codel:target=2ms,interval=40ms");
    assert_eq!(stand(&mut queue, 0..120, 50, false)[1], [42, 82, 111]);
}

#[test]
fn a_wait_below_the_target_or_a_queue_of_one_frame_is_left_alone() {
    assert_eq!(stand(&mut queue("queue: codel"), 0..2000, 5, false), [[0_u64; 0]; 2]);
    let tiny_target = || queue("queue: codel:target=1us");
    assert_eq!(stand(&mut tiny_target(), 0..2000, 2, false), [[0_u64; 0]; 2]);
    assert!(!stand(&mut tiny_target(), 0..2000, 3, false)[1].is_empty());
}

#[test]
fn the_drop_rate_is_remembered_for_sixteen_intervals() {
    // Five drops leave a delta of 4, so the next episode starts with a gap of 100 ms over 2.
    for (pause, gap) in [(1000, 50), (2000, 100)] {
        let mut queue = queue("queue: codel");
        assert_eq!(stand(&mut queue, 0..400, 50, false)[1].len(), 5);
        departures(&mut queue, 400 * MS);
        let [_, drops] = stand(&mut queue, 400 + pause..700 + pause, 50, false);
        assert_eq!(drops[..2], [505 + pause, 505 + pause + gap]);
    }
}

/// The median wait behind one flow with no propagation delay, which grows and shrinks its window
/// as CUBIC does on such a path (RFC 9438, section 4.3). The link must never be idle.
fn wait_behind_cubic(settings: &str) -> u64 {
    let (mut queue, mut window, mut waits) = (queue(settings), 10.0_f64, Vec::new());
    for now in (0..10_000).map(|frame| frame * FRAME_TIME) {
        let mut is_lost = false;
        while !is_lost && queue.class_depths().all(|(frames, _)| frames < window as u64) {
            is_lost = queue.enqueue(now, packet(now, 0)).is_err();
        }
        waits.push(now - queue.dequeue(now, |_| is_lost = true).unwrap().item);
        window = if is_lost { (window * 0.7).max(2.0) } else { window + 0.53 / window };
    }
    waits.sort();
    waits[waits.len() / 2]
}

#[test]
fn codel_keeps_the_wait_behind_a_tcp_flow_short() {
    let [codel, fifo] = ["queue: codel", "queue: fifo"].map(wait_behind_cubic);
    assert!(codel < 10 * MS && fifo > 60 * MS, "{codel} ns, and {fifo} ns");
}
