//! Estimates the traffic that a run's hosts will send, from its flows and its links.

use std::time::Duration;

use francis_control::config::dilation::Dilation;
use francis_control::config::units::Rate;
use francis_control::workload::Flow;

use super::model::ACKS_PER_FRAME;
use crate::experiment::layout::HEADERS;
use crate::experiment::udp::{self, Udp};
use crate::experiment::{ENDLESS, Layout};
use crate::lab::Plan;
use crate::lab::paths::UNLIMITED_RATE;

/// The frames that open and close a connection.
const FRAMES_PER_CONNECTION: f64 = 4.0;
/// A listed flow that is shorter than this many seconds of the wall clock counts as spread over them.
const SHORTEST_BURST: f64 = 0.1;
/// The most moments at which the listed traffic is added up.
const MAX_MOMENTS: usize = 32;

/// What a run asks its hosts to send.
#[derive(Default)]
pub struct Offer<'a> {
    pub workload: Option<Steady>,
    /// The flows that are not part of a steady workload.
    pub tcp: Vec<Flow>,
    pub udp: &'a [Udp],
    /// The hosts that run the user's own programs, whose traffic is not known.
    pub programs: Vec<usize>,
}

/// Flows that arrive at random, at a steady mean rate.
#[derive(Clone, Copy)]
pub struct Steady {
    pub load: f64,
    /// In bits of frames a second.
    pub bits: f64,
    pub mean_bytes: f64,
}

/// The frames and the bits of one second of the wall clock. The frames include ACKs.
#[derive(Clone, Copy, Default)]
pub struct Throughput {
    pub frames: f64,
    pub bits: f64,
}

/// A listed flow or stream.
#[derive(Clone, Copy)]
struct Transfer {
    from: usize,
    to: usize,
    start: f64,
    /// Its size, which is infinite if it lasts for the whole run.
    bits: f64,
    /// The bit/s that it would have alone.
    rate: f64,
    frames_per_bit: f64,
}

impl Throughput {
    /// How many times `traffic` fits within this limit.
    pub fn room_for(self, traffic: Self) -> f64 {
        (self.frames / traffic.frames).min(self.bits / traffic.bits)
    }
}

#[derive(Clone)]
pub struct Demand {
    /// The workload, and its frames for each bit.
    workload: Option<(Steady, f64)>,
    /// Sorted by start time.
    transfers: Vec<Transfer>,
    /// The most that the user's programs could send.
    programs: Vec<Transfer>,
    /// The bit/s of each host's link, of each rack's uplinks, and of [`Layout::capacity`]. A link
    /// counts with its faster direction.
    host_rates: Vec<f64>,
    rack_rates: Vec<f64>,
    capacity: f64,
    rack_of_host: Vec<usize>,
    /// The rates and the times above are the network's own.
    pub dilation: Dilation,
    pub has_udp: bool,
    /// Whether some TCP flow has no limited link on its path.
    pub is_unlimited: bool,
}

impl Demand {
    pub fn of(plan: &Plan, layout: &Layout, offer: &Offer<'_>) -> Self {
        let frame_bits = (layout.payload + HEADERS) * 8.0;
        let size = |bytes: f64| bytes / layout.payload * frame_bits;
        // On average, the last frame of a flow is half empty.
        let frames_per_bit = |bytes: f64| {
            let fixed = 0.5 * (1.0 + ACKS_PER_FRAME) + FRAMES_PER_CONNECTION;
            (1.0 + ACKS_PER_FRAME) / frame_bits + fixed / size(bytes)
        };
        let tcp = |flow: &Flow| {
            let bytes = if flow.bytes == ENDLESS { f64::INFINITY } else { flow.bytes as f64 };
            Transfer {
                from: flow.src,
                to: flow.dst,
                start: flow.start.as_secs_f64(),
                bits: size(bytes),
                rate: layout.path_rate(flow.src, flow.dst).unwrap_or(UNLIMITED_RATE),
                frames_per_bit: frames_per_bit(bytes),
            }
        };
        let udp = |udp: &Udp| {
            let bits = (udp.payload as u64 + udp::HEADERS) as f64 * 8.0;
            let path = layout.path_rate(udp.from, udp.to).unwrap_or(f64::INFINITY);
            Transfer {
                from: udp.from,
                to: udp.to,
                start: udp.at.as_secs_f64(),
                bits: f64::INFINITY,
                rate: (bits * udp.packets_per_second).min(path),
                frames_per_bit: 1.0 / bits,
            }
        };
        let mut transfers: Vec<_> =
            offer.tcp.iter().map(tcp).chain(offer.udp.iter().map(udp)).collect();
        transfers.sort_by(|a, b| a.start.total_cmp(&b.start));
        let programs = flows_of_programs(&offer.programs, layout, plan.hosts.len());

        let rate = |cable: usize| {
            let bits = |rate: Rate| rate.bits_per_second().map_or(f64::INFINITY, |it| it as f64);
            bits(plan.cables[cable].settings.rate).max(bits(plan.cables[cable].reverse.rate))
        };
        let of_ports = |ports: &Vec<_>| ports.iter().map(|&it| rate(plan.cable_index(it))).sum();
        let mut rack_of_host = vec![0; plan.hosts.len()];
        for (rack, hosts) in layout.racks.iter().enumerate() {
            hosts.iter().for_each(|&host| rack_of_host[host] = rack);
        }
        let is_unlimited = |flow: &Flow| layout.path_rate(flow.src, flow.dst).is_none();
        Self {
            workload: offer.workload.map(|it| (it, frames_per_bit(it.mean_bytes.max(1.0)))),
            transfers,
            programs: programs.iter().map(tcp).collect(),
            host_rates: (0..plan.hosts.len()).map(rate).collect(),
            rack_rates: layout.uplinks.iter().map(of_ports).collect(),
            capacity: layout.capacity,
            rack_of_host,
            dilation: plan.dilation,
            has_udp: !offer.udp.is_empty(),
            is_unlimited: offer.tcp.iter().chain(&programs).any(is_unlimited),
        }
    }

    /// The demand if each of the user's programs sends as fast as its links allow.
    pub fn with_programs(&self) -> Self {
        let transfers = [&self.programs[..], &self.transfers].concat();
        Self { transfers, ..self.clone() }
    }

    /// The traffic at its busiest, if every link and every UDP stream has `share` of its rate.
    pub fn at(&self, share: f64) -> Throughput {
        let mut starts: Vec<f64> = self.transfers.iter().map(|it| it.start).collect();
        starts.dedup();
        let moments = starts.iter().rev().step_by(starts.len().div_ceil(MAX_MOMENTS).max(1));
        let listed = moments.map(|&moment| self.listed(moment, share));
        let mut total = listed.max_by(|a, b| a.frames.total_cmp(&b.frames)).unwrap_or_default();
        if let Some((workload, frames_per_bit)) = self.workload {
            let spare = self.host_rates.iter().sum::<f64>() * share - total.bits;
            let bits = (workload.bits.min(self.capacity) * share).min(spare.max(0.0));
            total.bits += bits;
            total.frames += bits * frames_per_bit;
        }
        self.on_wall(total)
    }

    fn on_wall(&self, Throughput { frames, bits }: Throughput) -> Throughput {
        let factor = f64::from(self.dilation.factor());
        Throughput { frames: frames / factor, bits: bits / factor }
    }

    /// If a workload is the only traffic: its load, what it offers, and one flow of it at full speed.
    pub fn lone_workload(&self) -> Option<(f64, Throughput, Throughput)> {
        let (workload, frames_per_bit) = self.workload.filter(|_| self.transfers.is_empty())?;
        let all = Throughput { frames: workload.bits * frames_per_bit, bits: workload.bits };
        Some((workload.load, self.on_wall(all), self.one_flow()))
    }

    /// One flow of the workload at full speed, or nothing if there is no workload.
    pub fn one_flow(&self) -> Throughput {
        let Some((_, frames_per_bit)) = self.workload else { return Throughput::default() };
        let fastest = |rates: &[f64]| rates.iter().copied().fold(0.0, f64::max);
        let rack = if self.rack_rates.len() > 1 { fastest(&self.rack_rates) } else { f64::MAX };
        let bits = fastest(&self.host_rates).min(rack);
        self.on_wall(Throughput { frames: bits * frames_per_bit, bits })
    }

    /// The transfers that run at `moment`. Those that meet on a link share it in proportion.
    fn listed(&self, moment: f64, share: f64) -> Throughput {
        let burst = SHORTEST_BURST / f64::from(self.dilation.factor());
        let running = self.transfers.iter().filter_map(|transfer| {
            let rate = (transfer.rate * share).min(transfer.bits / burst);
            let time = transfer.start..transfer.start + transfer.bits / rate;
            time.contains(&moment).then_some((transfer, rate))
        });
        let limits = [&self.host_rates[..], &self.rack_rates].concat();
        let mut wanted = vec![[0.0; 2]; limits.len()];
        for (transfer, rate) in running.clone() {
            self.links(transfer).for_each(|(link, way)| wanted[link][way] += rate);
        }
        let mut total = Throughput::default();
        for (transfer, rate) in running {
            let shares = self.links(transfer).map(|(link, way)| limits[link] / wanted[link][way]);
            let bits = rate * (shares.fold(f64::INFINITY, f64::min) * share).min(1.0);
            total.bits += bits;
            total.frames += bits * transfer.frames_per_bit;
        }
        total
    }

    /// The hosts' links and the racks' uplinks that a transfer crosses, each with its direction.
    /// Racks are numbered after the hosts.
    fn links(&self, &Transfer { from, to, .. }: &Transfer) -> impl Iterator<Item = (usize, usize)> {
        let [up, down] = [from, to].map(|host| self.host_rates.len() + self.rack_of_host[host]);
        [(from, 0), (to, 1), (up, 0), (down, 1)].into_iter().take(if up == down { 2 } else { 4 })
    }
}

/// An endless flow from each of `senders` to the next one, or to any host if there is no other.
fn flows_of_programs(senders: &[usize], layout: &Layout, hosts: usize) -> Vec<Flow> {
    let flow = |(nth, &src): (usize, &usize)| {
        let mut others = senders[nth..].iter().chain(senders).copied().chain(0..hosts);
        let dst = others.find(|&dst| dst != src && layout.has_path(src, dst))?;
        Some(Flow { start: Duration::ZERO, src, dst, bytes: ENDLESS, large: true })
    };
    senders.iter().enumerate().filter_map(flow).collect()
}
