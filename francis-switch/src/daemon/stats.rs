//! The switch's statistics, from the counters of the XDP program, the shaper and the interfaces.

use std::mem::{replace, take};

use anyhow::Result;
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::drop::DropReason;
use francis_common::maps::{Counters, DAEMON_PORT, Switch};
use francis_common::shared::SharedU64;

use super::ports::{PortRecord, Ports};
use super::prober::Probes;
use super::sender::Sender;
use crate::api::{BalancingStats, Drops, Lateness, PortStats, PortTally, SwitchStats, Tally};
use crate::dataplane::{DataPlane, full_frame};
use crate::interface::Interface;
use crate::time;

pub struct Stats {
    /// Each port's counters, then the daemon's, at the last reset.
    baseline: Vec<Counters>,
    /// The queued frames, and the late ones, that resets have taken out of the shaper's histogram.
    queued_before_reset: (u64, u64),
}

impl Stats {
    pub fn new(ports: usize) -> Self {
        Self { baseline: vec![Counters::default(); ports + 1], queued_before_reset: (0, 0) }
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
        let port_stats =
            |((port, record), counters)| port_stats(port, record, counters, dataplane.switch());
        let stats = SwitchStats {
            name: name.to_owned(),
            xdp: ports.mode_name().to_owned(),
            from_daemon: since[since.len() - 1].rx_frames,
            to_daemon: not_below_zero(sum.to_daemon),
            drops: named(&sum),
            ports: ports.iter().zip(&since).map(port_stats).collect(),
            lateness: Lateness::of(&sender.shaper.tx_stats().lateness),
            balancing,
        };
        if reset {
            self.baseline = totals;
            sender.shaper.tx_stats().lateness.reset();
            self.queued_before_reset.0 += stats.lateness.frames;
            self.queued_before_reset.1 += stats.lateness.over_limit;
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
            ports.push(PortTally {
                rx_frames,
                rx_bytes,
                tx_frames,
                tx_bytes,
                ecn_marked,
                drops,
                classes: Vec::new(),
            });
        }
        ports.truncate(stats.ports.len());
        Ok(Tally {
            ports,
            drops: named(&sum),
            held_frames: self.queued_before_reset.0 + stats.lateness.frames,
            late_frames: self.queued_before_reset.1 + stats.lateness.over_limit,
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
            sender.shaper.tx_stats().unsent[index][DropReason::TxRing as usize] +=
                refused.saturating_sub(own);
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
    let tx_stats = sender.shaper.tx_stats();
    let later = [&tx_stats.unsent[port.index()], &tx_stats.unhandled[port.index()]];
    for (reason, drops) in counters.drops.iter_mut().enumerate() {
        *drops += later[0][reason] + later[1][reason];
    }
    Ok((counters, later.map(|lost| lost.iter().sum())))
}

fn port_stats(port: Port, record: &PortRecord, counters: &Counters, switch: &Switch) -> PortStats {
    let state = switch.port(port);
    let backlog = state.clock.backlog(time::now());
    let queue_bytes = ByteTime(state.clock.byte_time.get()).bytes_in(backlog);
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
        held: state.queued_frames(),
        ecn_marked: counters.ecn_marked,
        queue_bytes,
        queue_packets: (queue_bytes as f64 / full_frame(&record.settings) as f64 * 10.0).round()
            / 10.0,
        queue_us: backlog / 1000,
        peak_queue_us: state.peak_backlog.get() / 1000,
        depth_group: group(&switch.groups.by_depth),
        colour_group: group(&switch.groups.by_colour),
        drops: named(counters),
        classes: Vec::new(),
    }
}

/// A frame that was counted before a reset and lost after it can make a count negative.
fn not_below_zero(count: u64) -> u64 {
    (count as i64).max(0) as u64
}

fn named(counters: &Counters) -> Drops {
    let drops = DropReason::ALL.iter().zip(counters.drops).filter(|&(_, count)| count > 0);
    drops.map(|(reason, count)| (reason.name().to_owned(), count)).collect()
}
