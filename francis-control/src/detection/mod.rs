//! The detection phase (FRANCIS, section 3.1; F10, section 5.4): who is at the far end of each link,
//! and whether the link works.
//!
//! `health` judges a link by this switch's own probes, which the neighbour's data plane answers.
//! `adjacency` exchanges hellos with the neighbour's daemon, so that both ends reach one verdict.

mod adjacency;
mod health;
mod interface;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use francis_common::{Mac, Port};

use self::adjacency::{Adjacency, Hello};
use self::health::Health;
pub use self::health::LEAST_MISSES;
pub use self::interface::{Cause, Identity, Output, Peer, Prober};
pub use self::settings::Detection;
use crate::engine::{Malformed, nanos};

/// While the data plane watches every link by itself, only one in this many ticks is needed.
const RESTING_TICKS: u32 = 10;

#[derive(Debug)]
struct Link {
    port: Port,
    health: Health,
    adjacency: Adjacency,
    /// The least two-way delay to allow for, whatever the hellos say.
    expected_delay: Duration,
    /// The round trip of the real network that carries the link, if one does.
    underlay: Duration,
}

#[derive(Debug)]
pub struct Detector {
    identity: Identity,
    settings: Detection,
    links: Vec<Link>,
    next_tick: Duration,
    has_automatic_probes: bool,
    outputs: VecDeque<Output>,
}

impl Detector {
    /// `ports` face other switches. They start with no carrier and no latency.
    pub fn new(identity: Identity, settings: Detection, ports: impl Iterator<Item = Port>) -> Self {
        let link = |port| Link {
            port,
            health: Health::new(port),
            adjacency: Adjacency::new(port),
            expected_delay: Duration::ZERO,
            underlay: Duration::ZERO,
        };
        let links = ports.map(link).collect();
        Self {
            identity,
            settings,
            links,
            next_tick: Duration::ZERO,
            has_automatic_probes: false,
            outputs: VecDeque::new(),
        }
    }

    pub fn handle_carrier(&mut self, now: Duration, port: Port, is_up: bool) {
        self.change(now, port, |link| {
            link.health.handle_carrier(now, is_up);
            link.adjacency.forget();
            Cause::Carrier
        });
    }

    pub fn set_latency(&mut self, now: Duration, port: Port, latency: Duration) {
        self.change(now, port, |link| {
            link.adjacency.latency = nanos(latency);
            Cause::Neighbour
        });
    }

    /// Allows for this delay, there and back, even before the neighbour's hello has told of it. Both
    /// ends need that before a link's delay grows, since the hello takes the new delay too.
    pub fn expect_delay(&mut self, now: Duration, port: Port, two_way: Duration) {
        self.change(now, port, |link| {
            link.expected_delay = two_way;
            Cause::Neighbour
        });
    }

    /// For a lab's link to another machine: the real network's round trip, and how much longer an
    /// answer may take.
    pub fn set_underlay(&mut self, now: Duration, port: Port, two_way: Duration, slack: Duration) {
        self.change(now, port, |link| {
            // A link with no delay at all is judged as one within this machine.
            (link.underlay, link.health.slack) = (two_way.max(Duration::from_nanos(1)), slack);
            Cause::Neighbour
        });
    }

    /// Each link's delay, there and back.
    pub fn two_way_delays(&self) -> impl Iterator<Item = (Port, Duration)> {
        self.links.iter().map(|link| (link.port, link.health.delay()))
    }

    /// Forgets the probes that are on their way, because the machine has lost them.
    pub fn forget_probes(&mut self, now: Duration) {
        self.links.iter_mut().for_each(|link| link.health.forget_probes(now));
    }

    /// Takes the link down until the neighbour's daemon sends a hello again.
    pub fn handle_unresponsive(&mut self, now: Duration, port: Port) {
        self.change(now, port, |link| {
            link.adjacency.forget();
            Cause::Unresponsive
        });
    }

    /// Takes what follows the protocol byte of a frame from `from`. Padding may follow it.
    pub fn handle_hello(
        &mut self,
        now: Duration,
        port: Port,
        from: Mac,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let hello = Hello::parse(payload)?;
        if let Some(conflict) = hello.conflict(&self.identity, port) {
            self.outputs.push_back(Output::Conflict(conflict));
            return Ok(());
        }
        self.change(now, port, |link| match link.health.has_carrier() {
            true => link.adjacency.handle_hello(from, hello),
            false => Cause::Carrier,
        });
        Ok(())
    }

    /// Takes the data plane's alert that it sends on this port and receives nothing back.
    pub fn handle_alert(&mut self, now: Duration, port: Port) {
        self.handle_misses(now, port, 0);
    }

    /// Takes the data plane's alert that this many of its own probes in a row had no answer in time.
    pub fn handle_misses(&mut self, now: Duration, port: Port, misses: u32) {
        let link = self.links.iter_mut().find(|link| link.port == port);
        if let Some(link) = link.filter(|link| link.adjacency.is_up()) {
            link.health.suspect(now, misses);
        }
    }

    pub fn handle_timeout(&mut self, now: Duration, prober: &mut impl Prober) {
        let (is_tick, period) = (self.next_tick <= now, nanos(self.settings.idle_interval()));
        let passed =
            (nanos(now.saturating_sub(self.next_tick)) / period + 1).min(RESTING_TICKS.into());
        if is_tick {
            // Ticks fall on multiples of the period, so that a machine's daemons wake together.
            self.next_tick = Duration::from_nanos((nanos(now) + 1).next_multiple_of(period));
        }
        self.has_automatic_probes = !self.links.is_empty();
        for index in 0..self.links.len() {
            let Link { port, health, adjacency, .. } = &mut self.links[index];
            self.has_automatic_probes &= prober.automatic_probes(*port).is_some();
            if is_tick && health.has_carrier() {
                health.tick(now, adjacency.is_up(), prober);
                adjacency.tick(passed as u32);
            }
            let (port, failure) = (*port, health.handle_timeout(now, &self.settings, prober));
            self.change(now, port, |_| failure.unwrap_or(Cause::Neighbour));
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        let deadlines = self.links.iter().filter_map(|link| link.health.poll_timeout());
        let period = nanos(self.settings.idle_interval()) * u64::from(RESTING_TICKS);
        let resting_tick = || Duration::from_nanos(nanos(self.next_tick).next_multiple_of(period));
        let tick = if self.is_at_rest() { resting_tick() } else { self.next_tick };
        deadlines.chain((!self.links.is_empty()).then_some(tick)).min()
    }

    /// Whether every link with carrier is up, and the data plane will say if that changes.
    pub fn is_at_rest(&self) -> bool {
        let is_at_rest = |link: &Link| link.adjacency.is_up() || !link.health.has_carrier();
        self.has_automatic_probes && self.links.iter().all(is_at_rest)
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Applies `event`, which names the cause should the link go down by it, and acts on the result.
    fn change(&mut self, now: Duration, port: Port, event: impl FnOnce(&mut Link) -> Cause) {
        let Some(link) = self.links.iter_mut().find(|link| link.port == port) else { return };
        let (cause, was_up) = (event(link), link.adjacency.is_up());
        let Link { health, adjacency, expected_delay, underlay, .. } = link;
        let known = Duration::from_nanos(adjacency.latency + adjacency.far_latency);
        health.set_delay(now, known.max(*expected_delay).max(*underlay));
        adjacency.update(&self.identity, health.is_healthy(), cause, &mut self.outputs);
        if adjacency.is_up() && !was_up {
            health.handle_up(now);
        }
        if health.has_carrier()
            && let Some(payload) = adjacency.poll_hello(&self.identity)
        {
            self.outputs.push_back(Output::Hello { port, payload });
        }
    }
}
