//! One account of every frame, from the XDP program's counters, the holder's and the interfaces'.

use anyhow::Result;
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::drop::DropReason;
use francis_common::maps::{Counters, DAEMON_PORT};
use francis_common::word::Word;

use super::Daemon;
use crate::api::{Drops, Lateness, PortStats, PortTally, SwitchStats, Tally};
use crate::dataplane::full_frame;
use crate::interface::{self, Interface};
use crate::time;

impl Daemon {
    pub(super) async fn stats(&mut self, reset: bool) -> Result<SwitchStats> {
        self.audit().await?;
        let ports = (0..self.ports.len() as u16).map(Port);
        let totals = ports.clone().chain([DAEMON_PORT]).map(|port| self.counters(port));
        let totals = totals.collect::<Result<Vec<_>>>()?;
        let since = totals
            .iter()
            .zip(&self.baseline)
            .map(|(now, then)| now.combine(then, u64::wrapping_sub));
        let since: Vec<Counters> = since.collect();
        let sum = since
            .iter()
            .fold(Counters::default(), |sum, port| sum.combine(port, u64::wrapping_add));
        let balancing = self.balancing_stats(reset);
        let stats = SwitchStats {
            name: self.name.clone(),
            xdp: self.mode_name().to_owned(),
            from_daemon: since[self.ports.len()].rx_frames,
            to_daemon: not_below_zero(sum.to_daemon),
            drops: named(&sum),
            ports: ports
                .zip(&since)
                .map(|(port, counters)| self.port_stats(port, counters))
                .collect(),
            lateness: Lateness::of(&self.holder.ledger().lateness),
            balancing,
        };
        if reset {
            self.baseline = totals;
            self.holder.ledger().lateness.reset();
            self.held_before_reset.0 += stats.lateness.frames;
            self.held_before_reset.1 += stats.lateness.over_limit;
            self.dataplane.switch().ports.iter().for_each(|port| port.peak_backlog.set(0));
        }
        Ok(stats)
    }

    pub(super) async fn tally(&mut self) -> Result<Tally> {
        let stats = self.stats(false).await?;
        let (mut ports, mut sum) = (Vec::new(), Counters::default());
        for port in (0..self.ports.len() as u16).map(Port).chain([DAEMON_PORT]) {
            let (counters, _) = self.with_later_losses(port)?;
            sum = sum.combine(&counters, u64::wrapping_add);
            let Counters { rx_frames, rx_bytes, tx_frames, tx_bytes, ecn_marked, .. } = counters;
            let drops = named(&counters);
            ports.push(PortTally { rx_frames, rx_bytes, tx_frames, tx_bytes, ecn_marked, drops });
        }
        ports.truncate(self.ports.len());
        Ok(Tally {
            ports,
            drops: named(&sum),
            held_frames: self.held_before_reset.0 + stats.lateness.frames,
            late_frames: self.held_before_reset.1 + stats.lateness.over_limit,
            time_us: time::now() / 1000,
            stats,
        })
    }

    /// Books the frames that interfaces refused. A redirect fails after the XDP program has
    /// returned, so only the interface knows. Returns the machine's interfaces.
    pub(super) async fn audit(&mut self) -> Result<Vec<Interface>> {
        let all = interface::list(&self.netlink).await?;
        for (index, record) in self.ports.iter_mut().enumerate() {
            let Some(now) = all.iter().find(|now| now.index == record.interface.index) else {
                continue;
            };
            let refused = now
                .tx_dropped
                .saturating_sub(std::mem::replace(&mut record.tx_dropped, now.tx_dropped));
            let own = &mut self.reactions.probes.refused[index];
            let uncounted = refused.min(std::mem::take(own));
            self.holder.ledger().unsent[index][DropReason::TxRing as usize] += refused - uncounted;
        }
        if let Some(groups) = &mut self.groups {
            let total = groups.mirror.overflows()?;
            let lost = total.saturating_sub(std::mem::replace(&mut groups.overflows, total));
            self.holder.ledger().unhandled[DAEMON_PORT.index()][DropReason::TxRing as usize] +=
                lost;
        }
        Ok(all)
    }

    /// With the frames that were lost later moved to their drop reasons.
    pub(super) fn counters(&self, port: Port) -> Result<Counters> {
        let (mut counters, [unsent, unhandled]) = self.with_later_losses(port)?;
        counters.tx_frames = counters.tx_frames.wrapping_sub(unsent);
        counters.to_daemon = counters.to_daemon.wrapping_sub(unhandled);
        Ok(counters)
    }

    /// The program's counters, with the control frames that went past it and the drops that came
    /// after it; and how many of those drops it had counted as sent, and as given to the daemon.
    fn with_later_losses(&self, port: Port) -> Result<(Counters, [u64; 2])> {
        let mut counters = self.dataplane.counters(port)?;
        match self.ports.get(port.index()).map(|record| record.control) {
            Some((frames, bytes)) => {
                counters.tx_frames += frames;
                counters.tx_bytes += bytes;
            }
            None => counters.rx_frames += self.ports.iter().map(|port| port.control.0).sum::<u64>(),
        }
        let ledger = self.holder.ledger();
        let later = [&ledger.unsent[port.index()], &ledger.unhandled[port.index()]];
        for (reason, drops) in counters.drops.iter_mut().enumerate() {
            *drops += later[0][reason] + later[1][reason];
        }
        Ok((counters, later.map(|lost| lost.iter().sum())))
    }

    fn port_stats(&self, port: Port, counters: &Counters) -> PortStats {
        let (record, switch) = (&self.ports[port.index()], self.dataplane.switch());
        let state = switch.port(port);
        let backlog = state.clock.backlog(time::now());
        let queue_bytes = ByteTime(state.clock.byte_time.get()).bytes_in(backlog);
        let group = |groups: &[Word]| {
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
            held: state.held_frames(),
            ecn_marked: counters.ecn_marked,
            queue_bytes,
            queue_packets: (queue_bytes as f64 / full_frame(&record.settings) as f64 * 10.0)
                .round()
                / 10.0,
            queue_us: backlog / 1000,
            peak_queue_us: state.peak_backlog.get() / 1000,
            depth_group: group(&switch.groups.by_depth),
            colour_group: group(&switch.groups.by_colour),
            drops: named(counters),
        }
    }
}

/// A frame that was counted before a reset and lost after it takes one from nothing.
fn not_below_zero(count: u64) -> u64 {
    (count as i64).max(0) as u64
}

fn named(counters: &Counters) -> Drops {
    let drops = DropReason::ALL.iter().zip(counters.drops).filter(|&(_, count)| count > 0);
    drops.map(|(reason, count)| (reason.name().to_owned(), count)).collect()
}
