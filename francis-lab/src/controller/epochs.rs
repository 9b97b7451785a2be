//! F10's epochs (sections 5.3 and 6.3): measure the traffic between edge switches, place what is
//! steady, install that through Dionysus, and tell the switches what is left of each link.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::Result;
use francis_control::apps::f10::scheduler::{Fabric, Paths, Rates, links, predictable};
use francis_control::balancing::Balancer;
use francis_control::dionysus::{Flow, Goal, Link, Mode, Share};
use francis_switch::api::control::{Control, Description, LinkView, Traffic};

use super::drain::plan;
use super::{Driver, FlowSpec, Site, Task, View};

/// The rate in bit/s that stands for an unlimited link.
const UNLIMITED_RATE: u64 = 1 << 40;
/// A pair gets no rules if its rate is under the slowest link's rate divided by this.
const MIN_SHARE_DIVISOR: u64 = 50;

pub struct Epochs {
    /// How long a link that has recovered must stay up before it is used.
    probation: Duration,
    /// For each switch: the time of its last reading in ns, and the bytes sent to each switch.
    counted: BTreeMap<usize, (u64, BTreeMap<usize, u64>)>,
    rates: Rates,
}

impl Epochs {
    pub fn new(probation: Duration) -> Self {
        Self { probation, counted: BTreeMap::new(), rates: Rates::new() }
    }

    /// False if no switch uses weighted ECMP, so that there is nothing to schedule.
    pub fn run_one(&mut self, site: &Site) -> Result<bool> {
        let _lock = site.lock_rules()?;
        let view = View::read(site)?;
        if view.answering().all(|(_, switch)| switch.lb != Balancer::Wecmp) {
            return Ok(false);
        }
        let (latest, mut room) = (self.measure(site, &view), self.proven_links(site, &view));
        let least = room
            .values()
            .min()
            .map_or(0, |slowest| slowest / MIN_SHARE_DIVISOR)
            .clamp(1, 1_000_000);
        let demands = predictable(&std::mem::replace(&mut self.rates, latest), &self.rates, least);

        let (present, mut booked, mut current) = (&view.present, Rates::new(), Paths::new());
        for (flow, spec) in present.update.flows.iter().zip(&present.specs) {
            for Share { path, rate } in &flow.current {
                if spec.is_scheduled() {
                    current.insert((flow.ingress, flow.egress), path.clone());
                } else {
                    links(path).for_each(|link| *booked.entry(link).or_default() += rate);
                }
            }
        }
        room.iter_mut()
            .for_each(|(link, room)| *room = room.saturating_sub(*booked.get(link).unwrap_or(&0)));
        let drained = view.drained();
        let distances: BTreeMap<_, _> =
            self.counted.keys().map(|&from| (from, view.distances(from, &drained))).collect();
        let hops =
            |(from, to)| distances.get(&from).and_then(|hops| hops.get(&to)).copied().unwrap_or(0);
        let paths = Fabric::new(&room).place(&demands, &current, hops);

        let task = placement(present.clone(), &demands, &paths);
        let scheduler = plan(&task)?;
        Driver { site, task: &task, delays: &[], progress: &Mutex::default() }.run(scheduler)?;

        for (pair, path) in &paths {
            links(path).for_each(|link| *booked.entry(link).or_default() += demands[pair]);
        }
        for (from, switch) in view.answering() {
            let budget = |link: &LinkView| {
                let ends =
                    Some((from, site.index(link.peer)?)).filter(|ends| room.contains_key(ends))?;
                let scheduled = *booked.get(&ends).unwrap_or(&0);
                let rate = link.rate.bits_per_second().unwrap_or(UNLIMITED_RATE);
                Some((link.port, [scheduled, rate.saturating_sub(scheduled)]))
            };
            site.ask::<()>(
                from,
                Control::SetBudgets(switch.links.iter().filter_map(budget).collect()),
            )?;
        }
        Ok(true)
    }

    /// The rate of each pair since the last epoch.
    fn measure(&mut self, site: &Site, view: &View) -> Rates {
        let mut rates = Rates::new();
        for (from, switch) in view.answering().filter(|(_, switch)| switch.has_hosts) {
            let counts =
                switch.demand.iter().filter_map(|&(to, bytes)| Some((site.index(to)?, bytes)));
            let counts: BTreeMap<_, _> = counts.filter(|&(to, _)| to != from).collect();
            let Some((then, before)) = self.counted.insert(from, (switch.time_ns, counts.clone()))
            else {
                continue;
            };
            let seconds = switch.time_ns.saturating_sub(then).max(1) as f64 / 1e9;
            for (to, bytes) in counts {
                let new = bytes.saturating_sub(*before.get(&to).unwrap_or(&0));
                rates.insert((from, to), (new as f64 * 8.0 / seconds) as u64);
            }
        }
        rates
    }

    /// The rates of the links that both ends trust, between switches that are in service.
    fn proven_links(&self, site: &Site, view: &View) -> Rates {
        let trusts = |switch: &Description, peer: usize| {
            let mut links =
                switch.links.iter().filter(|link| link.peer == site.id(peer)).peekable();
            let is_old = |link: &LinkView| {
                link.recovered_ms.is_none_or(|ms| Duration::from_millis(ms) >= self.probation)
            };
            links.peek().is_some() && links.all(is_old) && (switch.has_hosts || !switch.is_drained)
        };
        let is_proven = |&((a, b), _): &((usize, usize), Link)| {
            [(a, b), (b, a)].iter().all(|&(own, peer)| {
                view.switches[own].as_ref().is_some_and(|own| trusts(own, peer))
            })
        };
        let links = view.present.network.links().filter(is_proven);
        links.map(|(ends, link)| (ends, link.capacity.unwrap_or(UNLIMITED_RATE))).collect()
    }
}

/// The update that takes the scheduled pairs to `paths`, and gives all others back to weighted ECMP.
fn placement(mut task: Task, demands: &Rates, paths: &Paths) -> Task {
    for ((from, to), link) in task.network.links().collect::<Vec<_>>() {
        let capacity = link.capacity.map(Fabric::bookable);
        task.network.set_link(from, to, Link { capacity, ..link });
    }
    let mut places = BTreeMap::new();
    for index in 0..task.specs.len() {
        if task.specs[index].is_scheduled() {
            places
                .insert((task.update.flows[index].ingress, task.update.flows[index].egress), index);
            task.release(index);
        }
    }
    for (&(ingress, egress), path) in paths {
        let rate = demands[&(ingress, egress)];
        let index = places.get(&(ingress, egress)).copied().unwrap_or_else(|| {
            let flow = Flow {
                // No user's flow can have this name.
                name: format!("{}>{}", task.network.name(ingress), task.network.name(egress)),
                ingress,
                egress,
                current: task.network.routed(ingress, egress, rate),
                is_routed: true,
                ..Flow::default()
            };
            let (traffic, mode) = (Traffic::Switches, Mode::Tunnel);
            task.add(flow, FlowSpec { traffic, by_packet: false, mode, home: None })
        });
        let flow = &mut task.update.flows[index];
        (flow.goal, flow.target) = (Goal::Steered, vec![Share { path: path.clone(), rate }]);
    }
    task
}
