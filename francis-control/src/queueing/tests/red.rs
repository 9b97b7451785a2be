use super::link::{FRAME_TIME, departures, link, packet, queue};
use crate::queueing::{Discipline, Packet};

/// Holds the queue at `depth` frames. Returns the numbers of the arrivals that were marked, and
/// of those that were dropped.
fn at_depth(mut queue: Discipline<u64>, depth: u64, is_ect: bool) -> [Vec<u64>; 2] {
    let [mut marked, mut dropped] = [Vec::new(), Vec::new()];
    for number in 0..100_000 {
        let now = number * FRAME_TIME;
        if let Err(drop) = queue.enqueue(now, Packet { is_ect, ..packet(number, 0) }) {
            assert!(drop.is_early);
            dropped.push(number);
        } else if queue.class_depths().all(|(frames, _)| frames > depth) {
            let departure = queue.dequeue(now, |_| panic!("RED drops only on arrival")).unwrap();
            marked.extend(departure.is_marked.then_some(departure.item));
        }
    }
    [marked, dropped]
}

/// With a weight of 1, the average is the depth itself.
const INSTANT: &str = "queue: red:min=10,max=30,probability=0.1,weight=1";

#[test]
fn nothing_is_marked_below_min_and_everything_from_max() {
    assert_eq!(at_depth(queue(INSTANT), 9, true), [[0_u64; 0]; 2]);
    let [marked, _] = at_depth(queue(INSTANT), 30, true);
    assert!(marked.ends_with(&(30..100_000 - 30).collect::<Vec<_>>()));
}

#[test]
fn the_gaps_between_marks_are_uniform() {
    // Half way from min to max, the base probability is 1/20. Section 7 of the paper.
    let [marked, dropped] = at_depth(queue(INSTANT), 20, true);
    let mut gaps = [0_usize; 20];
    marked[5..].windows(2).for_each(|pair| gaps[(pair[1] - pair[0]) as usize] += 1);
    let expected = marked.len() / 19;
    assert!(gaps[1..].iter().all(|count| count.abs_diff(expected) < expected / 5), "{gaps:?}");
    assert!(dropped.is_empty());
}

#[test]
fn a_packet_that_cannot_be_marked_is_dropped() {
    for (settings, is_ect) in [(INSTANT.to_owned(), false), (format!("{INSTANT}\necn: off"), true)]
    {
        let [marked, dropped] = at_depth(queue(&settings), 20, is_ect);
        assert!(marked.is_empty() && (9_700..10_300).contains(&dropped.len()), "{}", dropped.len());
    }
}

#[test]
fn the_seed_decides_which_packets_are_marked() {
    let run = |seed| at_depth(Discipline::new(&link(INSTANT), seed), 20, true);
    assert!(run(1) == run(1) && run(1) != run(2));
}

#[test]
fn the_average_lets_a_burst_pass_and_catches_a_standing_queue() {
    // The average reaches a min of 8.3 after ln(1 - 8.3/60) / ln(0.998) = 75 arrivals at a depth
    // of 60. The 60 arrivals that build the queue count for half.
    let [marked, _] = at_depth(queue("queue: red"), 60, true);
    assert!((100..250).contains(&marked[0]), "{}", marked[0]);
}

#[test]
fn the_average_decays_while_the_link_is_idle() {
    // An average of 50 falls to the max of 2 in 31 frame times, and to the min of 1 in 37.
    for (idle_frames, is_marked) in [(0, true), (25, true), (42, false)] {
        let mut queue = queue("queue: red:min=1,max=2,weight=0.1");
        let arrival = Packet { is_ect: true, ..packet((), 0) };
        (0..60).for_each(|_| queue.enqueue(0, arrival).unwrap());
        departures(&mut queue, 0);
        let now = idle_frames * FRAME_TIME;
        queue.enqueue(now, arrival).unwrap();
        assert_eq!(departures(&mut queue, now)[0].is_marked, is_marked, "{idle_frames}");
    }
}
