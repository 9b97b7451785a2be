//! An update file against live switches.

use std::sync::Mutex;
use std::time::Duration;

use anyhow::Result;
use francis_common::SwitchId;
use francis_control::dionysus::{
    Flow, Goal, Kind, Match, Network, Options, Outcome, Refusal, Resolved, Scheduler, Share, Split,
    Update, UpdateFile, set_up,
};
use francis_control::topology::{Host, Link, Role, Switch, Topology};
use francis_switch::api::control::{Change, Control, Traffic};

use super::{Driver, FlowSpec, Progress, Site, Task, View};

pub struct Prepared<'a> {
    file: &'a UpdateFile,
    /// The file's flows come first, and then all others that have rules.
    pub task: Task,
    pub delays: Vec<Duration>,
    /// The lost flows whose names or packets the file takes over.
    replaced: Vec<Flow>,
}

impl<'a> Prepared<'a> {
    /// Checks the file against the switches' present rules. It changes no switch.
    pub fn new(site: &Site, file: &'a UpdateFile) -> Result<Self> {
        let view = View::read(site)?;
        let Resolved { network: limits, update, matches, switch_delay } =
            file.resolve(&topology(site)?)?;
        let (lost, mut present) = (view.lost, view.present);
        present.discount_scheduled();
        let mut network = present.network.clone();
        for switch in
            (0..network.switches()).filter(|&at| limits.memory(at) != Network::DEFAULT_MEMORY)
        {
            network.set_memory(switch, network.memory(switch).min(limits.memory(switch)));
        }
        let spec = |&Match { from, to, port, split }: &Match| {
            let pairs = site.hosts[from]
                .addresses
                .iter()
                .flat_map(|&from| site.hosts[to].addresses.iter().map(move |&to| [from, to]));
            let addresses = pairs.filter(|[from, to]| from.is_ipv4() == to.is_ipv4()).collect();
            FlowSpec {
                traffic: Traffic::Hosts { addresses, port },
                by_packet: split == Split::Packet,
                mode: update.mode,
                home: None,
            }
        };
        let mut task = Task {
            network,
            specs: matches.iter().map(spec).collect(),
            update,
            installed: present.installed.clone(),
            fabric: present.fabric.clone(),
        };
        task.installed.steering.clear();
        let own = task.specs.len();
        let refuse = |flow: usize, task: &Task, cause: String| {
            let message = format!("flow {:?}: {cause}", task.update.flows[flow].name);
            Err(file.locate(&Refusal { flow: Some(flow), message }).into())
        };
        for index in 0..own {
            let flow = &mut task.update.flows[index];
            let routed = |shares: &[Share]| {
                task.network.routed(flow.ingress, flow.egress, Share::total(shares))
            };
            if flow.is_routed {
                flow.current = routed(&flow.current);
            }
            if flow.goal == Goal::Routed {
                flow.target = routed(&flow.target);
            } else if let Err(cause) = task.fabric.check_paths(task.update.mode, &flow.target) {
                return refuse(index, &task, format!("its target {cause}"));
            }
        }
        for (index, steering) in present.installed.steering {
            let (flow, spec) = (&present.update.flows[index], &present.specs[index]);
            let named = task.update.flows[..own].iter().position(|other| other.name == flow.name);
            let matched = task.specs[..own].iter().position(|other| other.traffic == spec.traffic);
            let place = match (named, matched) {
                (None, None) => task.add(flow.clone(), spec.clone()),
                (Some(named), Some(matched)) if named == matched => named,
                (Some(named), _) => {
                    let cause = "a flow of that name has other hosts or another port (rename it, or release the old one with `target: []`)";
                    return refuse(named, &task, cause.into());
                }
                (None, Some(matched)) => {
                    let name = &flow.name;
                    let cause =
                        format!("its packets are those of the flow {name:?} (use that name)");
                    return refuse(matched, &task, cause);
                }
            };
            task.installed.steering.insert(place, steering);
        }
        // A flow that has no rules is first put on its `current` paths.
        for (index, flow) in task.update.flows[..own].iter().enumerate() {
            if !flow.is_routed
                && !task.installed.steering.contains_key(&index)
                && let Err(cause) = task.fabric.check_paths(task.update.mode, &flow.current)
            {
                return refuse(index, &task, format!("its current state {cause}"));
            }
        }
        let is_replaced = |(flow, spec): &(Flow, FlowSpec)| {
            let mut listed = task.update.flows.iter().zip(&task.specs).take(own);
            listed.any(|(new, new_spec)| new.name == flow.name || new_spec.traffic == spec.traffic)
        };
        let replaced = lost.into_iter().filter(is_replaced).map(|(flow, _)| flow).collect();
        task.update.read_current(&task.network, &task.installed);
        Ok(Self { file, task, delays: switch_delay, replaced })
    }

    /// The task as it will be once the flows that have no rules yet are on their `current` paths.
    pub fn after_set_up(&self) -> Result<Task> {
        let mut task = self.task.clone();
        let operations = set_up(&task.network, &task.update, &task.installed)
            .map_err(|refusal| self.file.locate(&refusal))?;
        operations.iter().for_each(|operation| task.installed.apply(operation));
        Ok(task)
    }

    pub fn run(
        &self,
        site: &Site,
        kind: Kind,
        options: Options,
        progress: &Mutex<Progress>,
    ) -> Result<(Update, Outcome)> {
        let (before, task) = (&self.task, self.after_set_up()?);
        let scheduler = Scheduler::new(kind, &task.network, &task.update, &task.installed, options)
            .map_err(|refusal| self.file.locate(&refusal))?;
        for flow in &self.replaced {
            site.ask::<()>(flow.ingress, Control::Change(vec![Change::Forget(flow.name.clone())]))?;
        }
        let setter = Driver { site, task: before, delays: &[], progress: &Mutex::default() };
        set_up(&before.network, &before.update, &before.installed)?
            .iter()
            .try_for_each(|operation| setter.execute(operation))?;
        let outcome =
            Driver { site, task: &task, delays: &self.delays, progress }.run(scheduler)?;
        Ok((task.update, outcome))
    }
}

/// The names of switches and hosts, with the links that the file's paths may name. Whether a target's
/// links work is for the scheduler to say: a current path may cross one that has failed.
fn topology(site: &Site) -> Result<Topology> {
    let host = |host: &super::site::Host| {
        Ok(Host::new(host.name.clone(), SwitchId(site.switch(&host.switch)? as u16)))
    };
    let switch =
        |member: &super::site::Member| Switch { name: member.name.clone(), role: Role::Switch };
    let link = |&[a, b]: &[usize; 2]| Link::new(SwitchId(a as u16), SwitchId(b as u16));
    Ok(Topology {
        switches: site.switches.iter().map(switch).collect(),
        hosts: site.hosts.iter().map(host).collect::<Result<_>>()?,
        links: site.cables().iter().map(link).collect(),
        ..Topology::default()
    })
}
