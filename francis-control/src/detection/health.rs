//! One end's verdict on a link. It counts probes that have left and gone unanswered, never the time
//! since something was heard, so a machine that pauses finds no failure when it resumes.

use std::time::Duration;

use francis_common::Port;

use super::{Cause, Detection, Prober};

/// The fewest unanswered probes in a row that kill a link, before those of catching up. A lossy one
/// is allowed enough that chance would bring so many once in `FALSE_ALARMS`.
pub const LEAST_MISSES: u32 = 8;
const FALSE_ALARMS: f64 = 1e12;
/// The first wait for a probe that has not left. It doubles up to `MAX_RETRY`: the kernel may have
/// given the probe to a thread that cannot run while real-time daemons keep the CPU busy.
const RETRY: Duration = Duration::from_micros(100);
const MAX_RETRY: Duration = Duration::from_millis(10);
/// After this many retries, which take a second, the port itself counts as stuck.
const MAX_RETRIES: u32 = 106;
/// The timeout of an idle link's probe, and the interval between a trial's bursts of probes.
const STEP: Duration = Duration::from_millis(1);
/// How long a link with a delay must stay silent once its probes are overdue. Any frame saves it.
const LAST_CHANCE: Duration = Duration::from_micros(250);
/// On a server, the neighbour's link engine delays its answers. This allows for a stall of that.
const NEIGHBOUR_STALL: Duration = Duration::from_millis(25);
const PROBES_IN_STEP: u32 = 10;
/// The pause between two trials of a link that answers too few probes.
const RETRIAL: Duration = Duration::from_millis(500);
/// A link that fails sooner than this after coming up is flapping. Each such period cancels a flap.
const STABLE: Duration = Duration::from_millis(500);
/// The first hold-down time. It doubles with each flap, to a lower limit for a lost carrier.
const FIRST_HOLD: Duration = Duration::from_millis(20);
const MAX_FLAPS: u32 = 8;
const MAX_CARRIER_FLAPS: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum State {
    #[default]
    NoCarrier,
    /// The link counts as healthy again once the hold-down time is over.
    HoldDown,
    Healthy(Option<LivenessCheck>),
    /// A trial begins once the hold-down time is over and a probe is answered.
    Failed,
    Trial {
        next_step: Duration,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct LivenessCheck {
    misses: u32,
    retries: u32,
    /// Whether the last probes were still in the interface's queue. The wait for their answers
    /// starts once they have left it.
    is_sending: bool,
    /// Whether the data plane counted the misses, so that frames from before them may still be noted.
    is_reported: bool,
    next_step: Duration,
}

impl LivenessCheck {
    fn new(misses: u32, next_step: Duration) -> Self {
        Self { misses, retries: 0, is_sending: false, is_reported: false, next_step }
    }
}

#[derive(Debug, Default)]
pub struct Health {
    port: Port,
    state: State,
    /// The probes sent in this window, and the data plane's count of answers before it.
    window: (u32, u64),
    /// The data plane's counts of its own probes and of all answers, when they were last read.
    automatic: Option<(u64, u64)>,
    /// The link's delay, there and back.
    delay: Duration,
    /// How much longer an answer may take, because it comes from another machine.
    pub slack: Duration,
    /// When the answer to this end's last probe is due on a link with a delay.
    answers_due: Duration,
    /// The share of the last window's probes that had no answer.
    loss: f64,
    /// The longest recent round-trip time.
    round_trip: Option<Duration>,
    up_since: Option<Duration>,
    flaps: u32,
    hold_until: Duration,
}

impl Health {
    pub fn new(port: Port) -> Self {
        Self { port, ..Self::default() }
    }

    pub fn has_carrier(&self) -> bool {
        self.state != State::NoCarrier
    }

    pub fn is_healthy(&self) -> bool {
        matches!(self.state, State::Healthy(_))
    }

    pub fn handle_carrier(&mut self, now: Duration, is_up: bool) {
        if !is_up {
            self.back_off(now, MAX_CARRIER_FLAPS);
        }
        (self.window.0, self.automatic) = (0, None);
        self.state = match is_up {
            false => State::NoCarrier,
            true if now < self.hold_until => State::HoldDown,
            true => State::Healthy(None),
        };
    }

    pub fn handle_up(&mut self, now: Duration) {
        (self.up_since, self.window.0, self.automatic) = (Some(now), 0, None);
        self.state = State::Healthy(None);
    }

    pub fn delay(&self) -> Duration {
        self.delay
    }

    pub fn set_delay(&mut self, now: Duration, delay: Duration) {
        if std::mem::replace(&mut self.delay, delay) < delay {
            self.forget_probes(now);
        }
    }

    /// Begins any check anew, and a new window.
    pub fn forget_probes(&mut self, now: Duration) {
        if let State::Healthy(check) = &mut self.state {
            *check = check.map(|_| LivenessCheck::new(0, now));
            (self.window.0, self.automatic) = (0, None);
        }
    }

    /// `misses` are the data plane's own. With no delay, probing again costs no time, so they are
    /// not used.
    pub fn suspect(&mut self, now: Duration, misses: u32) {
        let State::Healthy(check) = &mut self.state else { return };
        let is_reported = misses > 0 && !self.delay.is_zero();
        // A check of this end's own probes may have most of a round trip still to wait.
        if check.is_none_or(|check| is_reported && now + LAST_CHANCE < check.next_step) {
            let misses = if is_reported { misses } else { 0 };
            *check = Some(LivenessCheck { is_reported, ..LivenessCheck::new(misses, now) });
        }
    }

    pub fn tick(&mut self, now: Duration, is_up: bool, prober: &mut impl Prober) {
        if prober.answers(self.port) > 0 {
            let faded = self.round_trip.map(|peak| peak - peak / 64);
            self.round_trip = faded.max(Some(prober.round_trip(self.port)));
        }
        match self.state {
            State::Healthy(_) if is_up && prober.automatic_probes(self.port).is_some() => {
                self.count_automatic(prober);
            }
            State::Healthy(None) if is_up => {
                prober.listen(self.port);
                let misses = self.probe(now, prober).into();
                if !prober.listen(self.port) {
                    self.state =
                        State::Healthy(Some(LivenessCheck::new(misses, now + STEP + self.delay)));
                }
            }
            State::Failed if now >= self.hold_until => {
                self.probe(now, prober);
                if self.answered(prober) > 0 {
                    (self.state, self.window.0) = (State::Trial { next_step: now }, 0);
                }
            }
            _ => {}
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        match self.state {
            State::HoldDown => Some(self.hold_until),
            State::Healthy(Some(LivenessCheck { next_step, .. })) | State::Trial { next_step } => {
                Some(next_step)
            }
            _ => None,
        }
    }

    /// Returns the cause, if the link has just failed.
    pub fn handle_timeout(
        &mut self,
        now: Duration,
        settings: &Detection,
        prober: &mut impl Prober,
    ) -> Option<Cause> {
        let mut failure = None;
        while failure.is_none() && self.poll_timeout().is_some_and(|time| time <= now) {
            match self.state {
                State::Healthy(Some(check)) => {
                    failure = self.check_liveness(now, check, settings, prober)
                }
                State::Trial { .. } => self.try_out(now, settings, prober),
                _ => self.state = State::Healthy(None),
            }
        }
        let is_counted = self.window.0 >= settings.window() && now >= self.answers_due;
        if self.state == State::Healthy(None) && is_counted {
            self.count_automatic(prober);
            failure =
                (!self.end_window(settings.down_below(), settings, prober)).then_some(Cause::Loss);
        }
        if failure.is_some() {
            (self.state, self.window.0) = (State::Failed, 0);
            self.back_off(now, MAX_FLAPS);
        }
        failure
    }

    /// Sends one probe, then the rest if it is unanswered, or all at once on a link with a delay.
    /// Fails the link if all are unanswered.
    fn check_liveness(
        &mut self,
        now: Duration,
        mut check: LivenessCheck,
        settings: &Detection,
        prober: &mut impl Prober,
    ) -> Option<Cause> {
        let (needed, is_stuck) = (self.misses_needed(settings), check.retries >= MAX_RETRIES);
        if std::mem::take(&mut check.is_reported) {
            prober.listen(self.port);
            check.next_step = now + LAST_CHANCE;
            self.state = State::Healthy(Some(check));
            return None;
        }
        if check.misses == 0 && check.retries == 0 {
            prober.listen(self.port);
        }
        let (mut is_heard, mut is_busy) = (prober.listen(self.port), false);
        if check.misses >= needed && !is_heard && !check.is_sending {
            is_busy = !prober.catch_up(self.port);
            is_heard = prober.listen(self.port);
            if !is_heard && (!is_busy || is_stuck) {
                return Some(Cause::Silence);
            }
        }
        let goal = if check.misses == 0 && self.delay.is_zero() { 1 } else { needed };
        while check.misses < goal && !is_heard && !is_busy {
            is_busy = !self.probe(now, prober) && !is_stuck;
            check.misses += u32::from(!is_busy);
            is_heard = prober.listen(self.port);
        }
        check.is_sending = check.misses >= needed && !is_stuck && prober.is_sending(self.port);
        is_busy |= check.is_sending;
        let retry = (RETRY * (1 << check.retries.min(7))).min(MAX_RETRY);
        check.retries += u32::from(is_busy);
        check.next_step = now + if is_busy { retry } else { self.wait(settings) };
        self.state = State::Healthy((!is_heard).then_some(check));
        None
    }

    fn try_out(&mut self, now: Duration, settings: &Detection, prober: &mut impl Prober) {
        let left = settings.window().saturating_sub(self.window.0);
        for _ in 0..left.min(PROBES_IN_STEP) {
            self.probe(now, prober);
        }
        self.state = if self.window.0 < settings.window() {
            State::Trial { next_step: now + STEP }
        } else if left > 0 {
            State::Trial { next_step: now + STEP + self.wait(settings) }
        } else if self.end_window(settings.up_from(), settings, prober) {
            State::Healthy(None)
        } else {
            self.hold_until = now + RETRIAL;
            State::Failed
        };
    }

    fn probe(&mut self, now: Duration, prober: &mut impl Prober) -> bool {
        self.count_automatic(prober);
        if self.window.0 == 0 {
            self.window.1 = prober.answers(self.port);
        }
        self.answers_due = now + self.delay + self.slack;
        let has_left = prober.probe(self.port);
        // No window ends on a dead link, which may be probed for months.
        self.window.0 = self.window.0.saturating_add(has_left.into());
        has_left
    }

    /// Adds the data plane's own probes since the last call to the window of a healthy link.
    fn count_automatic(&mut self, prober: &impl Prober) {
        // In this order, no probe is counted whose answer is not.
        let total = prober.automatic_probes(self.port).filter(|_| self.is_healthy());
        let counts = total.map(|total| (total, prober.answers(self.port)));
        if let (Some((before, answers)), Some(total)) =
            (std::mem::replace(&mut self.automatic, counts), total)
        {
            if self.window.0 == 0 {
                self.window.1 = answers;
            }
            self.window.0 = self.window.0.saturating_add(total.wrapping_sub(before) as u32);
        }
    }

    fn answered(&self, prober: &impl Prober) -> u64 {
        prober.answers(self.port).wrapping_sub(self.window.1)
    }

    /// Whether at least `threshold` in each window's worth of probes were answered.
    fn end_window(
        &mut self,
        threshold: u32,
        settings: &Detection,
        prober: &mut impl Prober,
    ) -> bool {
        let sent = u64::from(self.window.0);
        let is_enough = |answered: u64| {
            answered.min(sent) * u64::from(settings.window()) >= u64::from(threshold) * sent
        };
        // The missing answers may only be waiting for a CPU.
        let passes = is_enough(self.answered(prober))
            || (!prober.catch_up(self.port) && self.is_healthy())
            || is_enough(self.answered(prober));
        self.loss = 1.0 - self.answered(prober).min(sent) as f64 / sent as f64;
        self.automatic = self.automatic.map(|(total, _)| (total, prober.answers(self.port)));
        self.window.0 = 0;
        passes
    }

    fn misses_needed(&self, settings: &Detection) -> u32 {
        // The true loss may well be somewhat above one window's.
        let loss =
            self.loss + (1.0 - self.loss) * (self.loss / f64::from(settings.window())).sqrt() * 3.0;
        let needed = FALSE_ALARMS.ln() / -loss.clamp(1e-9, 0.97).ln();
        (needed.ceil() as u32).max(LEAST_MISSES)
    }

    /// The time that an answer may take.
    fn wait(&self, settings: &Detection) -> Duration {
        let stall = if self.delay.is_zero() { Duration::ZERO } else { NEIGHBOUR_STALL };
        self.delay
            + self.slack
            + match (settings.patience(), self.round_trip) {
                (Duration::ZERO, _) => Duration::ZERO,
                (patience, Some(measured)) => {
                    patience + stall + 2 * measured.saturating_sub(self.delay)
                }
                (patience, None) => patience + Duration::from_secs(1),
            }
    }

    fn back_off(&mut self, now: Duration, most_flaps: u32) {
        let Some(since) = self.up_since.take() else { return };
        let stable = ((now - since).as_nanos() / STABLE.as_nanos()).min(MAX_FLAPS.into()) as u32;
        self.flaps = if stable == 0 { self.flaps + 1 } else { self.flaps.saturating_sub(stable) };
        self.flaps = self.flaps.min(most_flaps);
        self.hold_until = now + FIRST_HOLD * ((1 << self.flaps) / 2);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A prober that reports a fixed number of answers.
    struct Answers(u64);

    impl Prober for Answers {
        fn probe(&mut self, _: Port) -> bool {
            true
        }

        fn is_sending(&self, _: Port) -> bool {
            false
        }

        fn catch_up(&mut self, _: Port) -> bool {
            true
        }

        fn listen(&mut self, _: Port) -> bool {
            false
        }

        fn answers(&self, _: Port) -> u64 {
            self.0
        }

        fn round_trip(&self, _: Port) -> Duration {
            Duration::ZERO
        }
    }

    #[test]
    fn a_link_that_was_dead_for_four_billion_probes_is_tried_at_its_first_answer() {
        let mut health =
            Health { state: State::Failed, window: (u32::MAX, 7), ..Health::new(Port(0)) };
        health.tick(Duration::ZERO, false, &mut Answers(7));
        assert_eq!(health.state, State::Failed);
        health.tick(STEP, false, &mut Answers(8));
        assert_eq!(health.state, State::Trial { next_step: STEP });
    }
}
