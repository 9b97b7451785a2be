use super::link::{MS, link};
use crate::queueing::Jitter;

const START: u64 = 1000 * MS;

/// The arrival times of frames that are due `gap` apart.
fn arrivals(settings: &str, seed: u64, gap: u64) -> Vec<u64> {
    let mut jitter = Jitter::new(&link(settings), seed);
    (0..20_000).map(|frame| jitter.shift(START + frame * gap)).collect()
}

/// How far each frame is from its due time, in milliseconds.
fn shifts(settings: &str, gap: u64) -> Vec<f64> {
    let shift = |(frame, time): (u64, u64)| (time as f64 - (START + frame * gap) as f64) / 1e6;
    (0..).zip(arrivals(settings, 1, gap)).map(shift).collect()
}

fn share(shifts: &[f64], holds: impl Fn(f64) -> bool) -> f64 {
    shifts.iter().filter(|&&shift| holds(shift)).count() as f64 / shifts.len() as f64
}

#[test]
fn the_delay_is_normal_with_the_jitter_as_its_standard_deviation() {
    for (reorder, gap) in [(false, 100 * MS), (true, 1000)] {
        let shifts = shifts(&format!("delay: 20ms\njitter: 2ms\nreorder: {reorder}"), gap);
        let moment = |n| shifts.iter().map(|it| it.powi(n)).sum::<f64>() / shifts.len() as f64;
        assert!(moment(1).abs() < 0.05 && (moment(2).sqrt() - 2.0).abs() < 0.04);
        assert!((share(&shifts, |it| it.abs() < 2.0) - 0.683).abs() < 0.01);
        assert!((share(&shifts, |it| it.abs() < 4.0) - 0.954).abs() < 0.005);
    }
}

#[test]
fn no_frame_arrives_before_it_was_sent() {
    let shifts = shifts("delay: 2ms\njitter: 2ms\nreorder: true", MS);
    assert_eq!(share(&shifts, |it| it < -2.0), 0.0);
    assert!((share(&shifts, |it| it == -2.0) - 0.159).abs() < 0.01);
}

#[test]
fn frames_keep_their_order_unless_the_link_may_reorder() {
    assert!(arrivals("delay: 20ms\njitter: 2ms", 1, MS).is_sorted());
    assert!(!arrivals("delay: 20ms\njitter: 2ms\nreorder: yes", 1, MS).is_sorted());
}

#[test]
fn the_seed_decides_the_samples() {
    let run = |seed| arrivals("delay: 20ms\njitter: 2ms", seed, MS);
    assert!(run(1) == run(1) && run(1) != run(2));
}

#[test]
fn a_link_with_no_jitter_shifts_nothing() {
    assert_eq!(share(&shifts("delay: 1ms", 1000), |it| it == 0.0), 1.0);
}

#[test]
fn new_settings_keep_new_frames_behind_those_on_the_wire() {
    let mut jitter = Jitter::new(&link("delay: 50ms\njitter: 5ms"), 1);
    let on_the_wire = jitter.shift(START + 50 * MS);
    jitter.reconfigure(&link(""));
    assert_eq!([START, 2 * START].map(|due| jitter.shift(due)), [on_the_wire, 2 * START]);
}
