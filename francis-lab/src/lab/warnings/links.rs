//! The settings of a link that no packet would meet, or that would not act as they say.

use std::time::Duration;

use francis_control::config::link::{LinkOverrides, LinkSettings, Queue};
use francis_control::config::units::{Delay, Ecn, Rate};

use super::{Warning, option};
use crate::lab::{Cable, Node};

pub(super) const NO_QUEUE: &str = "an unlimited link has no queue";

pub(super) fn has_queue(link: &LinkSettings) -> bool {
    link.rate != Rate::UNLIMITED
}

/// Why the link's buffer is too small for its ECN threshold, if it is. A packet is marked if more
/// than the threshold waits ahead of it, and it needs a place in the buffer itself.
pub(super) fn drops_before_marking(link: &LinkSettings) -> Option<String> {
    let threshold = link.ecn.threshold(link.buffer).filter(|_| !link.queue.is_aqm())?;
    let buffer = link.buffer.packets();
    (threshold + 1 >= buffer).then(|| {
        format!(
            "a buffer of {buffer} drops packets before more than {threshold} wait ahead of one, \
             so none is marked"
        )
    })
}

pub(super) fn can_mark(link: &LinkSettings) -> bool {
    has_queue(link) && link.ecn != Ecn::Off && drops_before_marking(link).is_none()
}

/// A setting that is judged by the other settings of the same direction.
pub(super) struct Rule {
    /// The key in a file.
    pub key: &'static str,
    /// The name of the option's field.
    pub field: &'static str,
    pub is_set: fn(&LinkSettings) -> bool,
    /// Why the setting has no effect, if it has none.
    pub unused: fn(&LinkSettings) -> Option<String>,
    /// How the setting fails to do what it says, if it does.
    pub distorted: fn(&LinkSettings) -> Option<String>,
}

pub(super) const RULES: [Rule; 5] = [
    Rule {
        key: "queue",
        field: "queue",
        is_set: |link| !link.queue.is_fifo(),
        unused: idle_discipline,
        distorted: distorted_discipline,
    },
    Rule {
        key: "ecn",
        field: "ecn",
        is_set: |link| matches!(link.ecn, Ecn::Packets(_)),
        unused: |link| {
            let kind = link.queue.kind();
            link.queue.is_aqm().then(|| format!("{kind} itself chooses the packets to mark"))
        },
        distorted: |_| None,
    },
    Rule {
        key: "jitter",
        field: "jitter",
        is_set: has_jitter,
        unused: |_| None,
        distorted: cut_jitter,
    },
    Rule {
        key: "reorder",
        field: "reorder",
        is_set: |link| link.reorder,
        unused: |link| (!has_jitter(link)).then(|| "only jitter reorders frames".to_owned()),
        distorted: |_| None,
    },
    Rule {
        key: "seed",
        field: "link_seed",
        is_set: |link| link.seed != 0,
        unused: |link| {
            let is_random = has_jitter(link) || matches!(link.queue, Queue::Red(_));
            (!is_random).then(|| "only jitter and red use it".to_owned())
        },
        distorted: |_| None,
    },
];

impl Rule {
    /// Warns if the setting has no effect on any of the `links` that have it, or is distorted on one.
    pub fn judge<'a>(
        &self,
        setting: String,
        links: impl Iterator<Item = &'a LinkSettings>,
    ) -> Option<Warning> {
        let (unused, used): (Vec<&LinkSettings>, Vec<_>) = links
            .filter(|link| (self.is_set)(link))
            .partition(|link| (self.unused)(link).is_some());
        match used.is_empty() {
            true => Some(Warning::no_effect(setting, (self.unused)(unused.first()?)?)),
            false => Some(Warning { setting, text: used.into_iter().find_map(self.distorted)? }),
        }
    }

    pub fn is_named_in(&self, overrides: &LinkOverrides) -> bool {
        overrides.entries().any(|(key, _)| key == self.key)
    }
}

fn has_jitter(link: &LinkSettings) -> bool {
    !link.jitter.0.is_zero()
}

/// The time to send this many full-size frames, to the microsecond.
fn send_time(frames: u32, link: &LinkSettings) -> Delay {
    let bits = u64::from(frames) * link.full_frame() * 8;
    Delay(Duration::from_micros(link.rate.bits_per_second().map_or(0, |it| bits * 1_000_000 / it)))
}

fn idle_discipline(link: &LinkSettings) -> Option<String> {
    let buffer = link.buffer.packets();
    let longest_wait = send_time(buffer, link);
    match link.queue {
        _ if !has_queue(link) => Some(NO_QUEUE.to_owned()),
        Queue::Red(red) if red.thresholds(link.buffer).0 >= buffer.into() => {
            Some(format!("a buffer of {buffer} is full before the queue passes red's min"))
        }
        Queue::Codel(codel) if longest_wait.0 < codel.target.0 => Some(format!(
            "a full buffer of {buffer} empties in {longest_wait}, so no packet waits for codel's \
             target of {}",
            codel.target
        )),
        _ => None,
    }
}

fn distorted_discipline(link: &LinkSettings) -> Option<String> {
    let (buffer, frame_time) = (link.buffer.packets(), send_time(1, link));
    match link.queue {
        Queue::Red(red) if red.thresholds(link.buffer).1 > buffer.into() => {
            Some(format!("never reaches red's max: a buffer of {buffer} is full before that"))
        }
        Queue::Codel(codel) if frame_time.0 > codel.target.0 => Some(format!(
            "cannot meet codel's target of {}: one full-size frame takes {frame_time} at {}",
            codel.target, link.rate
        )),
        _ => None,
    }
}

/// Beyond half of the delay, more than 2% of the samples would be below zero.
fn cut_jitter(LinkSettings { jitter, delay, .. }: &LinkSettings) -> Option<String> {
    (2 * jitter.0 > delay.0).then(|| {
        format!(
            "of {jitter} is more than half of the delay of {delay}: a delay cannot be below \
             zero, so the mean delay will be longer and its spread smaller"
        )
    })
}

/// For `link set`, of the direction that leaves `from` or else of both. `cable` is as it is after
/// the change.
pub fn of_change(change: &LinkOverrides, cable: &Cable, from: Option<Node>) -> Vec<Warning> {
    let ends = [Node::Switch(cable.a.switch), cable.b.node()].into_iter();
    let senders = ends.filter(|&end| from.is_none_or(|from| from == end));
    let at_ports = senders.clone().filter(|end| matches!(end, Node::Switch(_)));
    let mut warnings: Vec<_> =
        at_ports.flat_map(|end| of_sizes(change, cable.leaving(end))).collect();
    for rule in &RULES {
        let is_affected = match rule.key {
            "queue" => change.rate.is_some() || change.buffer.is_some(),
            "jitter" => change.delay.is_some(),
            _ => false,
        };
        let setting = match rule.is_named_in(change) {
            true => option(rule.field),
            false if is_affected => format!("the link's {}", rule.key),
            false => continue,
        };
        warnings.extend(rule.judge(setting, senders.clone().map(|end| cable.leaving(end))));
    }
    warnings.dedup();
    warnings
}

/// The buffer and the ECN threshold of a direction that leaves a switch.
fn of_sizes(change: &LinkOverrides, link: &LinkSettings) -> Vec<Warning> {
    let is_ecn_given = change.ecn.is_some_and(|ecn| ecn != Ecn::Off);
    if !has_queue(link) {
        let given = [("--buffer", change.buffer.is_some()), ("--ecn", is_ecn_given)];
        let given = given.into_iter().filter(|&(_, is_given)| is_given);
        return given.map(|(option, _)| Warning::no_effect(option, NO_QUEUE)).collect();
    }
    let setting = match link.ecn {
        _ if is_ecn_given => "--ecn",
        Ecn::Packets(_) if change.buffer.is_some() => "the link's ecn",
        _ => return Vec::new(),
    };
    drops_before_marking(link).map(|why| Warning::no_effect(setting, why)).into_iter().collect()
}
