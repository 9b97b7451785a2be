//! The probes that a lab's switch sends by itself, as a packet generator in hardware would. Its
//! daemon hears of them only when their answers are missing, so an idle daemon can sleep.
//!
//! A link with a delay gets a *train* of probes at a time. If no answer comes, that is enough for a
//! verdict, and the daemon need not spend another round trip on probes of its own.

use std::time::Duration;

use francis_common::balance::PortSet;
use francis_common::ethernet::PackedMac;
use francis_common::metadata::Kind;
use francis_common::probe::{Alert, Probe};
use francis_common::{Port, SwitchId};
use francis_control::config::dilation::Dilation;
use francis_control::detection::LEAST_MISSES;

use super::events::{Event, Events};
use super::packet::Packet;
use crate::dataplane::NativePlane;
use crate::time;

/// While it carries data, a link with a two-way delay of this much or more gets four
/// trains in each round trip. Waiting for silence, and only then asking, would take too long.
const LONG_LINK: Duration = Duration::from_millis(8);
/// After an engine's restart, the neighbours need this many nanoseconds to join it too.
const FIRST_PROBE: u64 = 200_000_000;
/// This many switches are probed together, and each such group a millisecond after the last. The
/// engine then wakes seldom, and is never busy for long.
const GROUP: u16 = 8;

pub struct Probing {
    /// In nanoseconds of the wall clock.
    interval: u64,
    long_link: u64,
    /// By port.
    links: Vec<LinkProbes>,
}

#[derive(Clone, Copy)]
struct LinkProbes {
    next_train: u64,
    /// The probes in a row that have had no answer.
    misses: u16,
}

/// A probe for the engine to send. With `sent_at` 0, its answer is not counted.
pub fn question(plane: &NativePlane, port: Port, sent_at: u64) -> Event {
    let frame = Probe::question(PackedMac(plane.switch.port(port).mac.get()), sent_at);
    Event::Arrival(port, Packet::new(Kind::PROBE, &[&frame]))
}

impl Probing {
    pub fn new(interval: Duration, dilation: Dilation, ports: usize) -> Self {
        let link = LinkProbes { next_train: time::now() + FIRST_PROBE, misses: 0 };
        let [interval, long_link] =
            [interval, LONG_LINK].map(|it| time::nanos(dilation.to_wall(it)));
        Self { interval, long_link, links: vec![link; ports] }
    }

    pub fn first_tick(&self, now: u64, id: SwitchId) -> u64 {
        let phase = u64::from(id.0 / GROUP) * 1_000_000 % self.interval;
        (now + FIRST_PROBE).next_multiple_of(self.interval) + phase
    }

    /// Probes every live link. `lateness` keeps a stalled engine from making up for lost ticks.
    pub fn tick(
        &self,
        now: u64,
        lateness: u64,
        id: SwitchId,
        plane: &NativePlane,
        events: &mut Events,
    ) {
        events.push(now + (lateness + 1).next_multiple_of(self.interval), id, Event::Tick);
        let (switch, mut due) = (&plane.switch, Vec::<(u64, u64)>::new());
        let live = PortSet(switch.live.get() & switch.carrier.get());
        for port in (0..self.links.len() as u16).map(Port) {
            if live.contains(port) && is_probed(port, plane) {
                let (time, member) = (send(now, id, port, plane, events), PortSet::only(port).0);
                match due.iter_mut().find(|(other, _)| *other == time) {
                    Some((_, ports)) => *ports |= member,
                    None => due.push((time, member)),
                }
            }
        }
        for (time, ports) in due {
            events.push(time, id, Event::AnswersDue { ports: PortSet(ports), sent_at: now });
        }
    }

    /// Takes the news that `port` carries data.
    #[inline]
    pub fn handle_data(
        &mut self,
        now: u64,
        id: SwitchId,
        port: Port,
        plane: &NativePlane,
        events: &mut Events,
    ) {
        let delay = plane.switch.port(port).tx_liveness.two_way_delay.get();
        let is_due = delay >= self.long_link && now >= self.links[port.index()].next_train;
        if is_due && is_probed(port, plane) {
            self.links[port.index()].next_train = now + (delay / 4).min(self.interval);
            let time = send(now, id, port, plane, events);
            events.push(time, id, Event::AnswersDue { ports: PortSet::only(port), sent_at: now });
        }
    }

    pub fn check_answers(
        &mut self,
        now: u64,
        id: SwitchId,
        ports: PortSet,
        sent_at: u64,
        plane: &NativePlane,
        events: &mut Events,
    ) {
        for (port, link) in (0..).map(Port).zip(&mut self.links).filter(|it| ports.contains(it.0)) {
            let state = plane.switch.port(port);
            let (due, (probes, frames)) = (answer_time(sent_at, port, plane), train(port, plane));
            let is_answered = state.rx_liveness.last_answered.get() >= sent_at;
            if !is_answered && now < due {
                // The link's delay has grown since.
                events.push(due, id, Event::AnswersDue { ports: PortSet::only(port), sent_at });
                continue;
            }
            state.rx_liveness.engine_probes.add(frames.into());
            link.misses = if is_answered { 0 } else { link.misses.saturating_add(probes) };
            if !is_answered {
                plane.alert(Alert { port, misses: link.misses });
            }
        }
    }
}

/// An answer from another machine has no exact time, so the daemon probes such a link itself.
fn is_probed(port: Port, plane: &NativePlane) -> bool {
    let state = plane.switch.port(port);
    state.is_fabric.get() != 0 && !state.queued.is_tunnel()
}

/// Sends a port's probes, and returns when their answers are overdue.
fn send(now: u64, id: SwitchId, port: Port, plane: &NativePlane, events: &mut Events) -> u64 {
    let arrival = now + plane.switch.port(port).clock.delay.get();
    for _ in 0..train(port, plane).1 {
        events.push(arrival, id, question(plane, port, now));
    }
    answer_time(now, port, plane)
}

fn answer_time(sent_at: u64, port: Port, plane: &NativePlane) -> u64 {
    sent_at + plane.switch.port(port).tx_liveness.two_way_delay.get() + 1
}

/// The probes that a port sends at a time, and the frames that stand for them. With no random loss,
/// all the probes of a train have one fate, so one frame is enough.
fn train(port: Port, plane: &NativePlane) -> (u16, u16) {
    let state = plane.switch.port(port);
    let probes = if state.tx_liveness.two_way_delay.get() == 0 { 1 } else { LEAST_MISSES as u16 };
    (probes, if state.loss.get() | state.reverse.loss.get() == 0 { 1 } else { probes })
}
