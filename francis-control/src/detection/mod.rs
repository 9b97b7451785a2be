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
pub use self::interface::{Cause, Identity, Output, Peer, Prober};
pub use self::settings::Detection;
use crate::engine::{Malformed, nanos};

#[derive(Debug)]
struct Link {
    port: Port,
    health: Health,
    adjacency: Adjacency,
}

#[derive(Debug)]
pub struct Detector {
    identity: Identity,
    settings: Detection,
    links: Vec<Link>,
    next_tick: Duration,
    outputs: VecDeque<Output>,
}

impl Detector {
    /// `ports` face other switches. They start with no carrier and no latency.
    pub fn new(identity: Identity, settings: Detection, ports: impl Iterator<Item = Port>) -> Self {
        let link = |port| Link { port, health: Health::new(port), adjacency: Adjacency::new(port) };
        let links = ports.map(link).collect();
        Self { identity, settings, links, next_tick: Duration::ZERO, outputs: VecDeque::new() }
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
        let link = self.links.iter_mut().find(|link| link.port == port);
        if let Some(link) = link.filter(|link| link.adjacency.is_up()) {
            link.health.suspect(now);
        }
    }

    pub fn handle_timeout(&mut self, now: Duration, prober: &mut impl Prober) {
        let is_tick = self.next_tick <= now;
        if is_tick {
            // Ticks fall on multiples of the period, so that a machine's daemons wake together.
            let period = nanos(self.settings.idle_interval());
            self.next_tick = Duration::from_nanos((nanos(now) + 1).next_multiple_of(period));
        }
        for index in 0..self.links.len() {
            let Link { port, health, adjacency } = &mut self.links[index];
            if is_tick && health.has_carrier() {
                health.tick(now, adjacency.is_up(), prober);
                adjacency.tick();
            }
            let (port, failure) = (*port, health.handle_timeout(now, &self.settings, prober));
            self.change(now, port, |_| failure.unwrap_or(Cause::Neighbour));
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        let deadlines = self.links.iter().filter_map(|link| link.health.poll_timeout());
        deadlines.chain((!self.links.is_empty()).then_some(self.next_tick)).min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Applies `event`, which names the cause should the link go down by it, and acts on the result.
    fn change(&mut self, now: Duration, port: Port, event: impl FnOnce(&mut Link) -> Cause) {
        let Some(link) = self.links.iter_mut().find(|link| link.port == port) else { return };
        let (cause, was_up) = (event(link), link.adjacency.is_up());
        let Link { health, adjacency, .. } = link;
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
