//! Two detectors on one cable, which a test can cut, make lossy, or stall.

use proptest::prelude::*;

use francis_common::SwitchId;

use super::*;
use crate::config::units::Delay;
use crate::random::Random;

const MS: Duration = Duration::from_millis(1);
const PORT: Port = Port(0);

struct Cable {
    now: Duration,
    /// The share of each end's frames that is lost.
    loss: [f64; 2],
    round_trip: Duration,
    /// Probes do not leave, or their answers wait for a CPU that has not caught up.
    is_blocked: bool,
    is_behind: bool,
    /// How long a probe waits in the card's transmit ring, and when each end's last probe leaves it.
    ring_time: Duration,
    sent_at: [Duration; 2],
    answers: [Vec<Duration>; 2],
    counted: [(u64, bool); 2],
    random: Random,
}

struct End<'a>(&'a mut Cable, usize);

impl End<'_> {
    fn take_answers(&mut self) {
        let Self(cable, end) = self;
        let due = cable.answers[*end].extract_if(.., |time| *time <= cable.now).count() as u64;
        cable.counted[*end] = (cable.counted[*end].0 + due, cable.counted[*end].1 || due > 0);
    }
}

impl Prober for End<'_> {
    fn probe(&mut self, _: Port) -> bool {
        let Self(cable, end) = self;
        cable.sent_at[*end] = cable.now + cable.ring_time;
        if !cable.is_blocked && !cable.loss.iter().any(|&loss| cable.random.chance(loss)) {
            cable.answers[*end].push(cable.sent_at[*end] + cable.round_trip);
        }
        !cable.is_blocked
    }

    fn is_sending(&self, _: Port) -> bool {
        self.0.now < self.0.sent_at[self.1]
    }

    fn catch_up(&mut self, _: Port) -> bool {
        self.take_answers();
        !self.0.is_blocked
    }

    fn listen(&mut self, _: Port) -> bool {
        if !self.0.is_behind {
            self.take_answers();
        }
        std::mem::take(&mut self.0.counted[self.1].1)
    }

    fn answers(&self, _: Port) -> u64 {
        let Self(cable, end) = self;
        let due = cable.answers[*end].iter().filter(|&&time| time <= cable.now && !cable.is_behind);
        cable.counted[*end].0 + due.count() as u64
    }

    fn round_trip(&self, _: Port) -> Duration {
        self.0.round_trip
    }
}

struct Pair {
    ends: [Detector; 2],
    cable: Cable,
    /// Each end's changes, with their times. `None` is up.
    log: [Vec<(Duration, Option<Cause>)>; 2],
    conflicts: Vec<String>,
}

fn detector(id: u16, incarnation: u32, patience: Duration) -> Detector {
    let identity = Identity { id: SwitchId(id), name: format!("s{id}"), incarnation, digest: 0 };
    let [patience, idle_interval] = [patience, 20 * MS].map(|time| Some(Delay(time)));
    let settings = Detection { patience, idle_interval, ..Detection::default() };
    let mut detector = Detector::new(identity, settings, [PORT].into_iter());
    detector.handle_carrier(Duration::ZERO, PORT, true);
    detector
}

impl Pair {
    fn new(patience: Duration, round_trip: Duration) -> Self {
        let (now, loss, answers, counted, log, ring_time, sent_at) = Default::default();
        let (is_blocked, is_behind, random) = (false, false, Random::new(1));
        let cable = Cable {
            now,
            loss,
            round_trip,
            is_blocked,
            is_behind,
            ring_time,
            sent_at,
            answers,
            counted,
            random,
        };
        let ends = [0, 1].map(|id| detector(id, id.into(), patience));
        let mut pair = Self { ends, cable, log, conflicts: Vec::new() };
        pair.run(1000 * MS, false);
        assert_eq!(pair.take(), [[None], [None]]);
        pair
    }

    fn in_lab() -> Self {
        Self::new(Duration::ZERO, Duration::ZERO)
    }

    /// With `alerts`, the first end's data plane raises an alert every millisecond.
    fn run(&mut self, time: Duration, alerts: bool) {
        let (end_time, mut next_alert) = (self.cable.now + time, self.cable.now);
        while self.cable.now < end_time {
            let now = self.cable.now;
            if alerts && now >= next_alert {
                self.ends[0].handle_alert(now, PORT);
                next_alert = now + MS;
            }
            for end in [0, 1] {
                self.ends[end].handle_timeout(now, &mut End(&mut self.cable, end));
            }
            while self.obey(0) | self.obey(1) {}
            let deadlines = self.ends.iter().filter_map(Detector::poll_timeout);
            self.cable.now = deadlines.chain(alerts.then_some(next_alert)).fold(end_time, Ord::min);
        }
    }

    fn obey(&mut self, end: usize) -> bool {
        let (now, mac) = (self.cable.now, Mac([2, 0, 0, 0, 0, end as u8]));
        match self.ends[end].poll_output() {
            None => return false,
            Some(Output::Hello { .. }) if self.cable.random.chance(self.cable.loss[end]) => {}
            Some(Output::Hello { payload, .. }) => {
                self.ends[1 - end].handle_hello(now, PORT, mac, &payload).unwrap();
            }
            Some(Output::Up(_)) => self.log[end].push((now, None)),
            Some(Output::Down { cause, .. }) => self.log[end].push((now, Some(cause))),
            Some(Output::Conflict(what)) => self.conflicts.push(what),
        }
        true
    }

    fn take(&mut self) -> [Vec<Option<Cause>>; 2] {
        std::mem::take(&mut self.log).map(|log| log.into_iter().map(|(_, cause)| cause).collect())
    }
}

#[test]
fn a_silent_link_dies_at_once_under_traffic_and_within_a_tick_when_idle() {
    for (alerts, limit) in [(true, Duration::from_micros(1)), (false, 22 * MS)] {
        let mut pair = Pair::in_lab();
        pair.cable.now += 3 * MS;
        pair.cable.loss = [1.0; 2];
        pair.run(limit, alerts);
        assert_eq!(pair.take()[0], [Some(Cause::Silence)]);
        pair.run(1000 * MS, false);
        pair.take();
        pair.cable.loss = [0.0; 2];
        pair.run(50 * MS, false);
        assert_eq!(pair.take(), [[None], [None]]);
    }
}

#[test]
fn a_one_way_failure_is_signalled_to_the_end_that_still_hears() {
    let mut pair = Pair::in_lab();
    pair.run(MS, false);
    pair.cable.loss = [0.0, 1.0];
    pair.run(MS, true);
    assert_eq!(pair.take(), [[Some(Cause::Silence)], [Some(Cause::Neighbour)]]);
    pair.run(5000 * MS, false);
    assert_eq!(pair.take(), [[], []]);
}

#[test]
fn a_link_keeps_its_state_between_the_two_thresholds() {
    let mut pair = Pair::in_lab();
    // Each step's share of probes answered, and what it changes.
    let steps = [(0.97, 0), (0.9, 0), (0.72, 0), (0.25, 1), (0.5, 0), (0.95, 1)];
    for (answered, changes) in steps {
        pair.cable.loss = [1.0 - f64::sqrt(answered); 2];
        pair.run(20_000 * MS, true);
        assert_eq!(pair.take().map(|log| log.len()), [changes; 2], "{answered}");
    }
}

#[test]
fn a_paused_or_busy_machine_is_no_failure_but_a_stuck_port_is() {
    let mut pair = Pair::in_lab();
    for _ in 0..20 {
        pair.cable.now += 60_000 * MS;
        pair.cable.is_blocked = true;
        pair.run(500 * MS, true);
        (pair.cable.is_blocked, pair.cable.is_behind) = (false, true);
        pair.run(500 * MS, true);
        pair.cable.is_behind = false;
    }
    assert_eq!(pair.take(), [[], []]);
    pair.cable.is_blocked = true;
    pair.run(1100 * MS, true);
    assert_eq!(pair.take()[0], [Some(Cause::Silence)]);
}

#[test]
fn a_long_cable_is_given_its_round_trip() {
    let mut pair = Pair::new(MS, 150 * MS);
    pair.run(20_000 * MS, true);
    assert_eq!(pair.take(), [[], []]);
    pair.cable.loss = [1.0; 2];
    pair.run(1000 * MS, true);
    assert_eq!(pair.take()[0], [Some(Cause::Silence)]);
    pair.cable.loss = [0.0; 2];
    pair.run(2000 * MS, true);
    assert_eq!(pair.take()[0], [None]);
}

#[test]
fn a_labs_delayed_link_is_given_its_delay_unless_the_data_plane_has_already_waited() {
    let mut pair = Pair::in_lab();
    for end in &mut pair.ends {
        end.expect_delay(pair.cable.now, PORT, 40 * MS);
    }
    pair.cable.round_trip = 40 * MS;
    pair.run(20_000 * MS, true);
    assert_eq!(pair.take(), [[], []]);
    pair.cable.loss = [1.0; 2];
    pair.run(39 * MS, false);
    pair.ends[0].handle_misses(pair.cable.now, PORT, LEAST_MISSES);
    assert_eq!(pair.take(), [[], []]);
    pair.run(2 * MS, false);
    assert_eq!(pair.take()[0], [Some(Cause::Silence)]);
}

#[test]
fn each_flap_doubles_the_hold_and_stability_forgives() {
    let mut pair = Pair::in_lab();
    let flap = |pair: &mut Pair| {
        pair.cable.loss = [1.0; 2];
        pair.run(MS, true);
        pair.cable.loss = [0.0; 2];
        while pair.log[0].len() < 2 {
            pair.run(MS, false);
        }
        let log = std::mem::take(&mut pair.log);
        (log[0][1].0 - log[0][0].0).as_millis()
    };
    for hold in [0, 20, 40, 80, 160, 320, 640, 1280, 2560, 2560] {
        let outage = flap(&mut pair);
        assert!((hold..hold + 35).contains(&outage), "{outage} ms for a hold of {hold}");
    }
    pair.run(4000 * MS, false);
    assert!(flap(&mut pair) < 35);
}

#[test]
fn restarts_carrier_and_a_hung_daemon_each_take_the_link_down_and_up() {
    let mut pair = Pair::in_lab();
    pair.ends[1] = detector(1, 99, Duration::ZERO);
    pair.run(MS, false);
    assert_eq!(pair.take(), [vec![Some(Cause::Restart), None], vec![None]]);
    for is_up in [false, true] {
        pair.ends.iter_mut().for_each(|end| end.handle_carrier(pair.cable.now, PORT, is_up));
        pair.run(50 * MS, false);
    }
    assert_eq!(pair.take(), [[Some(Cause::Carrier), None]; 2]);
    pair.ends[0].handle_unresponsive(pair.cable.now, PORT);
    pair.run(MS, false);
    assert_eq!(pair.take(), [[Some(Cause::Unresponsive), None], [Some(Cause::Neighbour), None]]);
}

#[test]
fn a_neighbour_with_the_same_id_or_other_settings_is_reported_and_unused() {
    for (id, digest, words) in [(0, 0, "also has id 0"), (1, 1, "another `policy`")] {
        let mut pair = Pair::in_lab();
        pair.ends = [detector(0, 5, MS), detector(id, 6, MS)];
        pair.ends[1].identity.digest = digest;
        pair.ends[1].outputs.clear();
        pair.run(100 * MS, false);
        assert!(pair.conflicts[0].contains(words), "{:?}", pair.conflicts);
        assert_eq!(pair.take(), [[], []]);
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_hello_never_panics_and_a_cut_one_is_refused(at in 0..24_usize, byte: u8) {
        let Some(Output::Hello { mut payload, .. }) = detector(1, 1, MS).poll_output() else {
            panic!("no hello");
        };
        let (mut receiver, at) = (detector(0, 0, MS), at % payload.len());
        prop_assert_eq!(receiver.handle_hello(MS, PORT, Mac::default(), &payload[..at]), Err(Malformed));
        payload[at] = byte;
        let _ = receiver.handle_hello(MS, PORT, Mac::default(), &payload);
    }
}

#[test]
fn a_slow_transmit_ring_is_no_failure_and_does_not_hide_one() {
    for ring_time in [Duration::from_micros(64), 15 * MS] {
        let mut pair = Pair::new(MS, Duration::from_micros(50));
        pair.cable.ring_time = ring_time;
        pair.run(500 * MS, true);
        assert_eq!(pair.take(), [[], []], "{ring_time:?}");
        pair.cable.loss = [1.0; 2];
        pair.run(5 * MS + 3 * ring_time, true);
        assert_eq!(pair.take()[0], [Some(Cause::Silence)], "{ring_time:?}");
    }
}
