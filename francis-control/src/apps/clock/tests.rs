//! Tests of drifting clocks in a line, and of the tree under random faults.

use std::time::Duration;

use francis_common::{Port, SwitchId};
use proptest::prelude::*;

use super::*;
use crate::algorithms::central_height;
use crate::engine::catalogue::Options;
use crate::engine::{Ports, Tree};
use crate::random::Random;
use crate::sim::cases::{self, distances};

const MS: u64 = 1_000_000;
const SETTINGS: Settings =
    Settings { interval: Duration::from_millis(20), max_drift_ppm: 200, noise: None };
/// The number of switches in the line. Port 0 leads to the lower neighbour.
const COUNT: usize = 6;

struct Line {
    clocks: Vec<Discipline>,
    /// Offsets, and drifts in ppm.
    oscillators: Vec<(u64, i64)>,
    now: u64,
    loss: f64,
    pings: usize,
    random: Random,
}

impl Line {
    fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let oscillators =
            (0..COUNT).map(|_| (random.word() >> 20, random.below(201) as i64 - 100)).collect();
        let clocks = (0..COUNT as u16).map(|id| Discipline::new(SwitchId(id), SETTINGS)).collect();
        Self { clocks, oscillators, now: 0, loss: 0.0, pings: 0, random }
    }

    fn own(&self, index: usize, time: u64) -> u64 {
        let (offset, ppm) = self.oscillators[index];
        (offset + time).wrapping_add_signed(time as i64 * ppm / 1_000_000)
    }

    fn time(&self, index: usize) -> i64 {
        let own = self.own(index, self.now);
        own as i64 + self.clocks[index].read(own).correction
    }

    /// The switches learn of it in a random order.
    fn root_at(&mut self, root: usize) {
        for index in self.random.sample((0..COUNT).collect(), COUNT) {
            let parent = (index != root).then(|| Port(u16::from(index < root)));
            let ports = [(index > 0, Port(0)), (index + 1 < COUNT, Port(1))];
            let children: Ports = ports
                .iter()
                .filter(|&&(is, port)| is && Some(port) != parent)
                .map(|&(_, port)| port)
                .collect();
            let now = self.own(index, self.now);
            self.clocks[index].handle_tree(
                now,
                Orientation { root: SwitchId(root as u16), tree: Tree { parent, children } },
            );
            self.carry();
        }
    }

    fn carry(&mut self) {
        while let Some((from, output)) =
            (0..COUNT).find_map(|index| Some((index, self.clocks[index].poll_output()?)))
        {
            let Output::Send { port, sync } = output else {
                self.pings += 1;
                continue;
            };
            let to = from + 2 * port.index() - 1;
            let mut leg = || {
                1000 + self.random.below(800) as u64
                    + if self.random.chance(0.02) { 5 * MS } else { 0 }
            };
            let (there, back) = (leg(), leg());
            let (asked, parent) = (self.own(to, self.now), self.own(from, self.now + there));
            self.now += there + back;
            let answered = self.own(to, self.now);
            if !self.random.chance(self.loss) {
                let sync = Sync::parse(&sync.to_bytes()).unwrap();
                self.clocks[to].handle_sync(
                    answered,
                    Port(1 - port.0),
                    sync,
                    Timestamps { asked, parent, answered },
                );
            }
        }
    }

    fn step(&mut self) {
        self.now += MS;
        for index in 0..COUNT {
            let now = self.own(index, self.now);
            self.clocks[index].handle_timeout(now);
        }
        self.carry();
    }
}

#[test]
fn the_true_error_is_within_the_bound_whatever_is_lost_or_stalled() {
    let (mut samples, mut tight) = (0, 0);
    for mut line in (0..40).map(Line::new) {
        line.loss = 0.05;
        for root in line.random.sample((0..COUNT).collect(), 4) {
            line.root_at(root);
            for _ in 0..500 {
                line.step();
                for index in 0..COUNT {
                    let reading = line.clocks[index].read(line.own(index, line.now));
                    if let Some(bound) =
                        reading.epsilon_ns.filter(|_| usize::from(reading.reference.0) == root)
                    {
                        assert!(
                            line.time(index).abs_diff(line.time(root)) <= bound + 10,
                            "{reading:?}"
                        );
                        (samples, tight) = (samples + 1, tight + usize::from(bound < 40_000));
                    }
                }
            }
        }
    }
    assert!(samples > 450_000 && tight * 10 > samples * 8, "{tight} of {samples}");
}

#[test]
fn a_restarted_switch_that_becomes_the_root_keeps_the_fabrics_time() {
    let mut line = Line::new(1);
    line.root_at(3);
    (0..200).for_each(|_| line.step());
    let lead = line.time(5) - line.now as i64;
    line.clocks[0] = Discipline::new(SwitchId(0), SETTINGS);
    line.clocks[0].handle_tree(0, Orientation::default());
    line.clocks[1].handle_link_up(Port(0));
    line.carry();
    line.root_at(0);
    (0..200).for_each(|_| line.step());
    assert!((line.time(5) - line.now as i64).abs_diff(lead) < 6 * MS);
}

#[test]
fn a_switch_pings_its_parent_after_two_missed_waves_and_once_after_a_pause() {
    let mut line = Line::new(2);
    line.root_at(0);
    line.loss = 1.0;
    (0..30).for_each(|_| line.step());
    assert_eq!(line.pings, 0);
    line.now += 10_000 * MS;
    line.step();
    assert_eq!(line.pings, COUNT - 1);
}

#[test]
fn the_last_tree_is_as_shallow_as_a_central_search_finds() {
    cases::for_each(300, |mut case| {
        let options = Options { synchronizer: case.synchronizer, ..Options::default() };
        let mut network = case.play(move |_| ClockTree::new(options, usize::MAX, 7));
        let links: Vec<_> = network.surviving().links.iter().map(|link| (link.a, link.b)).collect();
        for id in network.reactors().map(|(id, _)| id).collect::<Vec<_>>() {
            let shallow = network.reactor(id).unwrap().application.shallow().unwrap().0.clone();
            assert_eq!(shallow.height, central_height(&links, &shallow.candidates));
            assert!(distances(&network, id).contains_key(&shallow.root));
            let expected = Some(Orientation { root: shallow.root, tree: shallow.tree });
            network.operate(id, |reactor| assert_eq!(reactor.application.poll_change(), expected));
        }
    });
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_frame_upsets_a_clock(bytes in prop::collection::vec(any::<u8>(), 0..40), stamps: [u64; 3], shift in 0..64, now: u64) {
        let mut clock = Discipline::new(SwitchId(1), SETTINGS);
        clock.handle_tree(now, Orientation { root: SwitchId(0), tree: Tree { parent: Some(Port(0)), children: Ports::only(Port(1)) } });
        if let Ok(sync) = Sync::parse(&bytes) {
            let (asked, parent, round_trip) = (stamps[0], stamps[1], stamps[2] >> shift);
            let answered = asked.wrapping_add(round_trip);
            clock.handle_sync(now, Port(0), sync, Timestamps { asked, parent, answered });
            prop_assert_eq!(clock.read(now).epsilon_ns.is_some(), round_trip <= 2 * u64::from(u32::MAX));
        }
    }
}

/// A wave of a root whose oscillator is the fabric's time.
fn wave(now: u64) -> Sync {
    let mut root = Discipline::new(SwitchId(0), SETTINGS);
    root.handle_tree(
        now,
        Orientation {
            root: SwitchId(0),
            tree: Tree { parent: None, children: Ports::only(Port(0)) },
        },
    );
    let Some(Output::Send { sync, .. }) = root.poll_output() else { panic!("no wave") };
    sync
}

fn hear(clock: &mut Discipline, now: u64, round_trip: u64) {
    let answered = now + round_trip;
    clock.handle_sync(
        answered,
        Port(0),
        wave(now),
        Timestamps { asked: now, parent: now, answered },
    );
}

fn below_port_0() -> Orientation {
    Orientation {
        root: SwitchId(0),
        tree: Tree { parent: Some(Port(0)), children: Ports::default() },
    }
}

#[test]
fn a_stall_in_a_ports_first_sample_is_soon_forgotten() {
    let mut clock = Discipline::new(SwitchId(1), SETTINGS);
    clock.handle_tree(0, below_port_0());
    hear(&mut clock, 0, 5 * MS);
    (1..=2).for_each(|wave| hear(&mut clock, wave * 20 * MS, 3000));
    assert!(clock.read(41 * MS).noise_ns < 20_000, "{:?}", clock.read(41 * MS));
}

#[test]
fn time_taken_before_any_tree_keeps_its_age() {
    let mut clock = Discipline::new(SwitchId(1), SETTINGS);
    hear(&mut clock, 0, 3000);
    clock.handle_tree(1000 * MS, below_port_0());
    assert!(clock.read(1000 * MS).epsilon_ns >= Some(200_000), "{:?}", clock.read(1000 * MS));
}

#[test]
fn the_bound_keeps_growing_after_weeks_with_no_wave() {
    let mut clock = Discipline::new(SwitchId(1), Settings { max_drift_ppm: 20_000, ..SETTINGS });
    clock.handle_tree(0, below_port_0());
    hear(&mut clock, 0, 0);
    let month = 30 * 86_400_000 * MS;
    assert_eq!(clock.read(month).epsilon_ns, Some(month / 50));
}

#[test]
fn a_sample_whose_error_no_frame_could_state_is_discarded() {
    let mut clock = Discipline::new(SwitchId(1), SETTINGS);
    clock.handle_tree(0, below_port_0());
    hear(&mut clock, 0, 60_000 * MS);
    let reading = clock.read(60_000 * MS);
    assert_eq!((reading.epsilon_ns, reading.discarded), (None, 1));
}
