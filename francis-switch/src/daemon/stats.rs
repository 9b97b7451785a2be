//! The switch's statistics, from the counters of the XDP program, the link engine and the interfaces.

use std::mem::{replace, take};

use anyhow::Result;
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::counters::Counters;
use francis_common::drop::DropReason;
use francis_common::link_engine::{ClassCounters, MAX_CLASSES};
use francis_common::maps::{DAEMON_PORT, Switch};
use francis_common::shared::SharedU64;
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkSettings;

use super::ports::{PortRecord, Ports};
use super::prober::Probes;
use super::sender::Sender;
use crate::api::{
    BalancingStats, ClassStats, Drops, Lateness, PortStats, PortTally, SwitchStats, Tally,
};
use crate::dataplane::DataPlane;
use crate::interface::Interface;
use crate::time;

pub struct Stats {
    /// Each port's counters, then the daemon's, at the last reset.
    baseline: Vec<Counters>,
    /// The count in each bucket of the link engine's lateness at the last reset.
    lateness_baseline: Vec<u64>,
    /// By port: its classes at the last reset, and when it got its queue discipline.
    class_baseline: Vec<[Classes; 2]>,
}

/// For each class: the frames and bytes sent, the drops, and the marks.
type Classes = [[u64; 4]; MAX_CLASSES];

impl Stats {
    pub fn new(ports: usize) -> Self {
        Self {
            baseline: vec![Counters::default(); ports + 1],
            lateness_baseline: Vec::new(),
            class_baseline: vec![Default::default(); ports],
        }
    }

    /// The port's classes are other ones now, so they count from zero.
    pub fn handle_new_discipline(&mut self, port: Port, switch: &Switch) {
        self.class_baseline[port.index()] = [class_counts(port, switch); 2];
    }

    /// The counts since the last reset. Call [`audit`] first.
    pub fn read(
        &mut self,
        reset: bool,
        name: &str,
        balancing: BalancingStats,
        ports: &Ports,
        dataplane: &DataPlane,
        sender: &Sender,
    ) -> Result<SwitchStats> {
        let totals = ports.ids().chain([DAEMON_PORT]).map(|port| counters(port, dataplane, sender));
        let totals = totals.collect::<Result<Vec<_>>>()?;
        let pairs = totals.iter().zip(&self.baseline);
        let since: Vec<_> = pairs.map(|(now, then)| now.combine(then, u64::wrapping_sub)).collect();
        let sum = Counters::sum(&since);
        let switch = dataplane.switch();
        let port_stats = |((port, record), counters): ((Port, _), _)| PortStats {
            classes: classes(
                port,
                &ports[port].settings,
                &self.class_baseline[port.index()][0],
                switch,
            ),
            ..port_stats(port, record, counters, switch, ports.dilation)
        };
        let buckets: Vec<(u64, u64)> = switch.engine.lateness.buckets().collect();
        let stats = SwitchStats {
            name: name.to_owned(),
            xdp: ports.mode_name().to_owned(),
            from_daemon: since[since.len() - 1].rx_frames,
            to_daemon: not_below_zero(sum.to_daemon),
            drops: named(&sum),
            ports: ports.iter().zip(&since).map(port_stats).collect(),
            lateness: lateness(&buckets, &self.lateness_baseline),
            link_engine_deaths: 0,
            balancing,
        };
        if reset {
            self.baseline = totals;
            self.lateness_baseline = buckets.into_iter().map(|(_, count)| count).collect();
            for (port, baseline) in ports.ids().zip(&mut self.class_baseline) {
                baseline[0] = class_counts(port, switch);
            }
            dataplane.switch().ports.iter().for_each(|port| port.peak_backlog.set(0));
        }
        Ok(stats)
    }

    pub fn tally(
        &self,
        stats: SwitchStats,
        dataplane: &DataPlane,
        sender: &Sender,
    ) -> Result<Tally> {
        let (mut ports, mut sum) = (Vec::new(), Counters::default());
        for port in (0..stats.ports.len() as u16).map(Port).chain([DAEMON_PORT]) {
            let (counters, _) = with_later_losses(port, dataplane, sender)?;
            sum = sum.combine(&counters, u64::wrapping_add);
            let Counters { rx_frames, rx_bytes, tx_frames, tx_bytes, ecn_marked, .. } = counters;
            let drops = named(&counters);
            let own = stats.ports.get(port.index()).zip(self.class_baseline.get(port.index()));
            let classes =
                own.map(|(own, since)| classes(port, &own.link, &since[1], dataplane.switch()));
            ports.push(PortTally {
                rx_frames,
                rx_bytes,
                tx_frames,
                tx_bytes,
                ecn_marked,
                drops,
                classes: classes.unwrap_or_default(),
            });
        }
        ports.truncate(stats.ports.len());
        let all = lateness(&dataplane.switch().engine.lateness.buckets().collect::<Vec<_>>(), &[]);
        Ok(Tally {
            ports,
            drops: named(&sum),
            held_frames: all.frames,
            late_frames: all.over_limit,
            time_us: time::now() / 1000,
            stats,
        })
    }
}

/// Counts the frames that the interfaces, `all`, have refused. A redirect fails after the XDP program
/// has returned, so only the interface knows.
pub fn audit(all: &[Interface], ports: &mut Ports, sender: &mut Sender, probes: &mut Probes) {
    for port in ports.ids() {
        let (record, index) = (&mut ports[port], port.index());
        if let Some(now) = all.iter().find(|now| now.index == record.interface.index) {
            let refused =
                now.tx_dropped.saturating_sub(replace(&mut record.tx_dropped, now.tx_dropped));
            let own = take(&mut probes.refused[index]) + take(&mut sender.refused[index]);
            sender.unsent[index] += refused.saturating_sub(own);
        }
    }
}

/// A port's counters, with the frames that were lost later moved to their drop reasons.
pub fn counters(port: Port, dataplane: &DataPlane, sender: &Sender) -> Result<Counters> {
    let (mut counters, [unsent, unhandled]) = with_later_losses(port, dataplane, sender)?;
    counters.tx_frames = counters.tx_frames.wrapping_sub(unsent);
    counters.to_daemon = counters.to_daemon.wrapping_sub(unhandled);
    Ok(counters)
}

/// The program's counters, with the control frames that went past it and the drops that came
/// after it; and how many of those drops it had counted as sent, and as given to the daemon.
fn with_later_losses(
    port: Port,
    dataplane: &DataPlane,
    sender: &Sender,
) -> Result<(Counters, [u64; 2])> {
    let mut counters = dataplane.counters(port)?;
    match sender.sent.get(port.index()) {
        Some((frames, bytes)) => {
            counters.tx_frames += frames;
            counters.tx_bytes += bytes;
        }
        None => counters.rx_frames += sender.sent.iter().map(|sent| sent.0).sum::<u64>(),
    }
    let in_engine = dataplane.switch().engine.unsent.get(port.index());
    let mut unsent = in_engine.map_or([0; _], |lost| lost.each_ref().map(SharedU64::get));
    unsent[DropReason::TxRing as usize] += sender.unsent.get(port.index()).unwrap_or(&0);
    let later = [&unsent, &sender.unhandled[port.index()]];
    for (reason, drops) in counters.drops.iter_mut().enumerate() {
        *drops += later[0][reason] + later[1][reason];
    }
    Ok((counters, later.map(|lost| lost.iter().sum())))
}

fn port_stats(
    port: Port,
    record: &PortRecord,
    counters: &Counters,
    switch: &Switch,
    dilation: Dilation,
) -> PortStats {
    let state = switch.port(port);
    let backlog = state.clock.backlog(time::now());
    let queue_bytes = ByteTime(state.clock.byte_time.get()).bytes_in(backlog);
    let [queue_ns, peak_queue_ns] =
        [backlog, state.peak_backlog.get()].map(|nanos| dilation.count_to_network(nanos));
    let group = |groups: &[SharedU64]| {
        groups.iter().position(|group| PortSet(group.get()).contains(port)).unwrap_or(0)
    };
    PortStats {
        interface: record.interface.name.clone(),
        peer: record.neighbour.clone(),
        live: PortSet(switch.live.get()).contains(port),
        link: record.settings,
        speed: record.speed,
        rx_frames: counters.rx_frames,
        rx_bytes: counters.rx_bytes,
        tx_frames: not_below_zero(counters.tx_frames),
        tx_bytes: counters.tx_bytes,
        via_holder: counters.via_holder,
        held: state.queued.frames(),
        ecn_marked: counters.ecn_marked,
        queue_bytes,
        queue_packets: (queue_bytes as f64 / record.settings.full_frame() as f64 * 10.0).round()
            / 10.0,
        queue_us: queue_ns / 1000,
        peak_queue_us: peak_queue_ns / 1000,
        queue_ns,
        peak_queue_ns,
        depth_group: group(&switch.groups.by_depth),
        colour_group: group(&switch.groups.by_colour),
        drops: named(counters),
        classes: Vec::new(),
    }
}

/// `buckets` are microseconds and counts, and `baseline` earlier counts.
fn lateness(buckets: &[(u64, u64)], baseline: &[u64]) -> Lateness {
    let mut histogram = Lateness::histogram();
    for (index, &(microseconds, count)) in buckets.iter().enumerate() {
        let since = count - baseline.get(index).unwrap_or(&0);
        if since > 0 {
            histogram.saturating_record_n(microseconds, since);
        }
    }
    Lateness::of(&histogram)
}

fn class_counts(port: Port, switch: &Switch) -> Classes {
    switch.engine.classes[port.index()].each_ref().map(|class| {
        [&class.tx_frames, &class.tx_bytes, &class.dropped, &class.ecn_marked].map(SharedU64::get)
    })
}

fn classes(
    port: Port,
    link: &LinkSettings,
    baseline: &Classes,
    switch: &Switch,
) -> Vec<ClassStats> {
    let counts = class_counts(port, switch);
    let class = |(index, name): (usize, String)| {
        let [tx_frames, tx_bytes, dropped, ecn_marked] =
            std::array::from_fn(|field| counts[index][field] - baseline[index][field]);
        let ClassCounters { queue_frames, queue_bytes, .. } =
            &switch.engine.classes[port.index()][index];
        let (queue_frames, queue_bytes) = (queue_frames.get(), queue_bytes.get());
        ClassStats { name, tx_frames, tx_bytes, dropped, ecn_marked, queue_frames, queue_bytes }
    };
    link.queue.class_names().into_iter().enumerate().map(class).collect()
}

/// A frame that was counted before a reset and lost after it can make a count negative.
fn not_below_zero(count: u64) -> u64 {
    (count as i64).max(0) as u64
}

fn named(counters: &Counters) -> Drops {
    let drops = DropReason::ALL.iter().zip(counters.drops).filter(|&(_, count)| count > 0);
    drops.map(|(reason, count)| (reason.name().to_owned(), count)).collect()
}
