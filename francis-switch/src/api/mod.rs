//! What a daemon is asked over its control socket, and what it answers.

pub mod control;

use std::collections::BTreeMap;
use std::net::IpAddr;

use francis_common::SwitchId;
use francis_control::apps::clock::Reading;
use francis_control::apps::multicast::Delivery;
use francis_control::apps::suite::RequestId;
use francis_control::balancing::Balancing;
use francis_control::config::link::LinkSettings;
use francis_control::config::units::{Delay, Rate};
use francis_control::engine::catalogue::{Options, Outcome};
use francis_control::engine::{Reaction, Traffic};
use serde::{Deserialize, Serialize};

pub use crate::lateness::Lateness;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    /// Answered with [`Progress`].
    Progress,
    /// Answered with [`SwitchStats`]. With `reset`, the next answer counts from this one.
    Stats {
        reset: bool,
    },
    /// Answered with a [`Tally`].
    Tally,
    SetLink {
        port: u16,
        /// The direction that leaves the port.
        settings: LinkSettings,
        /// The direction toward the port.
        reverse: LinkSettings,
    },
    /// Comes before a link's delay grows, with the delay there and back to allow for.
    ExpectDelay {
        port: u16,
        two_way: Delay,
    },
    SetBalancing(Balancing),
    /// Ends the wait of a daemon that was told to wait for the rest of its lab.
    Begin,
    /// Says that the lab has found its first routes.
    LabStarted,
    /// Answered with a ticket, or with none unless this is the root of a settled, free fabric.
    StartAlgorithm {
        name: String,
        options: Options,
    },
    /// Answered with the latest [`Execution`] of this reaction, if any.
    Execution,
    /// Answered with a [`ClockReport`], or with none if that application is off.
    Clock,
    /// Answered with a [`MulticastReport`], or with none if multicast is off.
    Multicast,
    /// Answered with the [maps](crate::dataplane::CaptureMaps) that a capture reads.
    Capture,
    Control(control::Control),
    /// Where would `frame` go, had it arrived on `port`? Answered with [`Trace`].
    Trace {
        port: u16,
        frame: Vec<u8>,
    },
}

/// How much of the fabric a switch knows.
#[derive(Debug, Serialize, Deserialize)]
pub struct Progress {
    pub switches: usize,
    pub links: usize,
    /// Whether its tables reflect all that it knows.
    pub settled: bool,
    /// Expected hosts that have not answered yet.
    pub unresolved: usize,
    /// The switches to which a plug-in reaction has installed a route.
    #[serde(default)]
    pub routed: Vec<SwitchId>,
    pub reaction: Reaction,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ClockReport {
    pub reading: Reading,
    /// The synchronised time less the machine's, at `read_at_ns` of `CLOCK_MONOTONIC`.
    pub offset_ns: i64,
    pub read_at_ns: u64,
    pub drift_ppm: f64,
    pub parent: Option<String>,
    /// The candidate roots of the last reaction, once it has finished.
    pub candidates: Vec<SwitchId>,
    pub rounds: Option<u32>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MulticastReport {
    /// The host ports that have joined each group.
    pub members: Vec<(IpAddr, Vec<u16>)>,
    /// The groups that its hosts send to.
    pub channels: Vec<(IpAddr, Delivery)>,
}

/// One switch's share of a requested algorithm. Times are nanoseconds of the network's time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Execution {
    pub ticket: RequestId,
    pub started_ns: u64,
    /// The fields below are valid only once there is an outcome.
    pub outcome: Option<Outcome>,
    pub finished_ns: u64,
    pub traffic: Traffic,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trace {
    Forwarded {
        port: u16,
        frame: Vec<u8>,
    },
    /// The name of the drop reason.
    Dropped(String),
}

/// Drop counts by the reason's name. Reasons with no drops are left out.
pub type Drops = BTreeMap<String, u64>;

#[derive(Debug, Serialize, Deserialize)]
pub struct SwitchStats {
    pub name: String,
    /// `native` or `generic`.
    pub xdp: String,
    /// Frames that the daemon made. With all ports' `rx_frames`, these are the frames in.
    pub from_daemon: u64,
    /// Frames that ended at the daemon. With `tx_frames` and drops, these are the frames out.
    pub to_daemon: u64,
    /// All of the switch's drops: its ports', and those of the daemon's own frames.
    pub drops: Drops,
    pub ports: Vec<PortStats>,
    pub lateness: Lateness,
    /// How often the link engine has died under this switch.
    #[serde(default)]
    pub link_engine_deaths: u64,
    pub balancing: BalancingStats,
}

/// Counts since the daemon started. No reset touches them, and none ever falls.
#[derive(Debug, Serialize, Deserialize)]
pub struct Tally {
    pub ports: Vec<PortTally>,
    /// The ports' drops, and those of the daemon's own frames.
    pub drops: Drops,
    pub held_frames: u64,
    /// Queued frames that left more than [`Lateness::LIMIT_US`] late.
    pub late_frames: u64,
    /// When the counts were read, in microseconds of `CLOCK_MONOTONIC`.
    pub time_us: u64,
    /// What [`Request::Stats`] would have answered.
    pub stats: SwitchStats,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PortTally {
    pub rx_frames: u64,
    pub rx_bytes: u64,
    /// Frames admitted to the link. One that is lost afterwards stays here, and is in `drops` too.
    pub tx_frames: u64,
    pub tx_bytes: u64,
    pub ecn_marked: u64,
    pub drops: Drops,
    /// As [`PortStats::classes`], but counted since the port got its discipline.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassStats>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct BalancingStats {
    /// Fake ACKs that the switch made.
    pub decreases_sent: u64,
    pub increases_sent: u64,
    /// Fake ACKs that the switch delivered to its hosts.
    pub fake_acks_delivered: u64,
    /// Queue-depth and utilisation events that reached the daemon, and that did not.
    pub events: u64,
    pub lost_events: u64,
    /// From a packet to the change of routing group that it caused; `frames` counts the changes.
    pub event_latency: Lateness,
    /// Packets for which a plug-in balancer chose a port that it was not offered.
    #[serde(default)]
    pub corrected: u64,
    /// A plug-in balancer's own counters.
    #[serde(default)]
    pub counters: BTreeMap<String, u64>,
}

impl BalancingStats {
    pub fn merge<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let sum = |field: fn(&Self) -> u64| parts.clone().map(field).sum();
        let mut counters = BTreeMap::<String, u64>::new();
        for (name, &count) in parts.clone().flat_map(|part| &part.counters) {
            let total = counters.entry(name.clone()).or_default();
            *total = total.wrapping_add(count);
        }
        Self {
            corrected: sum(|part| part.corrected),
            counters,
            decreases_sent: sum(|part| part.decreases_sent),
            increases_sent: sum(|part| part.increases_sent),
            fake_acks_delivered: sum(|part| part.fake_acks_delivered),
            events: sum(|part| part.events),
            lost_events: sum(|part| part.lost_events),
            event_latency: Lateness::merge(parts.map(|part| &part.event_latency)),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PortStats {
    pub interface: String,
    pub peer: Option<String>,
    pub live: bool,
    pub link: LinkSettings,
    /// The card's speed, on a port with no rate whose meters use it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub speed: Option<Rate>,
    pub rx_frames: u64,
    pub rx_bytes: u64,
    /// Includes the frames that are still `held`.
    pub tx_frames: u64,
    pub tx_bytes: u64,
    /// How many of `tx_frames` went through the link engine.
    pub via_holder: u64,
    /// Frames now in the queue or in propagation.
    pub held: u64,
    pub ecn_marked: u64,
    pub queue_bytes: u64,
    /// The queue's depth in full-size packets, which is the buffer's unit too.
    pub queue_packets: f64,
    /// The wait in the queue, now and at its longest, in the network's time.
    pub queue_us: u64,
    pub peak_queue_us: u64,
    #[serde(default)]
    pub queue_ns: u64,
    #[serde(default)]
    pub peak_queue_ns: u64,
    /// The port's P4TE routing groups, 0 being the best: by queue depth, and by meter colour.
    pub depth_group: usize,
    pub colour_group: usize,
    pub drops: Drops,
    /// The classes of the port's discipline. A FIFO queue has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassStats>,
}

/// One class of a port's queue.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClassStats {
    pub name: String,
    pub tx_frames: u64,
    pub tx_bytes: u64,
    /// Frames that found the class's buffer full, or that RED or CoDel dropped.
    pub dropped: u64,
    pub ecn_marked: u64,
    /// What waits now.
    pub queue_frames: u64,
    pub queue_bytes: u64,
}
