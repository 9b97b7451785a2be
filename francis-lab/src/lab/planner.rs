//! Makes a lab's plan from its config and its topology.

use anyhow::Result;
use francis_control::apps::recovery::Recovery;
use francis_control::apps::suite::Apps;
use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::link::{LinkOverrides, LinkSettings};
use francis_control::config::units::Delay;
use francis_control::topology::Topology;
use francis_switch::config;

use super::config::DilationChoice;
use super::plan::{Host, Switch};
use super::{
    Cable, CableState, End, LabConfig, Plan, PortId, TcpSettings, capacity, paths, plugins,
    private, source, tcp,
};
use crate::failure::BadInput;
use crate::machine;

impl Plan {
    /// Reads the topology, and refuses one that this machine cannot run.
    pub fn new(options: &LabConfig, lb: Balancer) -> Result<Self> {
        let topology = source::topology(&options.topology)?;
        capacity::check(&options.topology, &topology)?;
        source::check_policy(&options.policy, &topology)?;
        capacity::check_routes(&options.policy, &topology)?;
        let dilation = options.dilate.for_now();
        let tcp = TcpSettings::choose(options.cc.as_deref(), options.tcp_ecn)?;
        let (builds, parameters) = plugins::prepare(lb, options.recovery, &options.parameters)?;
        let of = |tcp| Self { builds, parameters, ..Self::of(&topology, options, lb, tcp) };
        if options.dilate == DilationChoice::Auto {
            // This plan is only for choosing the factor. The checks below depend on that factor.
            return Ok(of(tcp));
        }
        options.detection.check(dilation).map_err(BadInput)?;
        let tcp = TcpSettings { rto_min: tcp::rto_min(options.rto_min, dilation)?, ..tcp };
        let mut plan = of(tcp);
        for link in plan.cables.iter().flat_map(Cable::directions) {
            dilation.check(link).map_err(BadInput)?;
        }
        super::tcp_buffers::size(&mut plan)?;
        if machine::runs_labs() {
            plan.private = private::check(&plan.private, plan.hosts.len())?;
        }
        for config in (0..plan.switches.len()).map(|switch| plan.switch_config(switch)) {
            config.check_apps().and(config.check_recovery()).map_err(BadInput)?;
        }
        Ok(plan)
    }

    pub fn of(topology: &Topology, options: &LabConfig, lb: Balancer, tcp: TcpSettings) -> Self {
        let switches = topology.switches.iter();
        let tree = topology.shape().filter(|_| options.recovery.has_f10()).map(|it| it.to_string());
        let mut plan = Self {
            topology: options.topology.clone(),
            balancing: Balancing { lb, ..options.balancing },
            parameters: Default::default(),
            builds: Default::default(),
            round_trip: Delay::default(),
            dilation: options.dilate.for_now(),
            tolerance: options.tolerance.unwrap_or(config::DEFAULT_TOLERANCE),
            policy: options.policy.clone(),
            engine: options.engine,
            detection: options.detection,
            apps: Apps {
                clock: options.clock.0.then_some(options.clock.1),
                multicast: options.multicast.0.then_some(options.multicast.1),
            },
            recovery: Recovery { scheme: options.recovery, tree, pushback: options.pushback },
            keeps_awake: options.keep_awake == Some(true),
            has_controller: options.controller,
            rule_memory: options.rule_memory,
            tcp,
            has_ipv6: machine::has_ipv6(),
            private: [&topology.private[..], &options.private].concat(),
            placement: Default::default(),
            switches: switches
                .map(|s| Switch { name: s.name.clone(), role: s.role, cables: Vec::new() })
                .collect(),
            hosts: topology.hosts.iter().map(|host| Host { name: host.name.clone() }).collect(),
            cables: Vec::new(),
        };
        let rate = options.host_rate.or(options.links.rate);
        let host_links = LinkOverrides { rate, ..options.links.for_hosts() };
        let host_links = host_links.or(topology.host_defaults).or(topology.defaults.for_hosts());
        for (index, host) in topology.hosts.iter().enumerate() {
            let a = plan.next_port(host.switch.0.into());
            plan.add_cable(a, End::Host(index), host.settings.or(host_links), host.reverse);
        }
        let fabric_links = options.links.or(topology.defaults);
        for link in &topology.links {
            let (a, b) = (plan.next_port(link.a.0.into()), plan.next_port(link.b.0.into()));
            plan.add_cable(a, End::Switch(b), link.settings.or(fabric_links), link.reverse);
        }
        plan.measure_round_trip();
        plan
    }

    pub fn measure_round_trip(&mut self) {
        self.round_trip = Delay(paths::longest_round_trip(self));
    }

    fn next_port(&mut self, switch: usize) -> PortId {
        let cables = &mut self.switches[switch].cables;
        cables.push(self.cables.len());
        PortId { switch, port: (cables.len() - 1) as u16 }
    }

    fn add_cable(&mut self, a: PortId, b: End, both: LinkOverrides, reverse: LinkOverrides) {
        let settings = both.over(LinkSettings::default());
        let mut cable =
            Cable { a, b, settings, reverse: settings, state: CableState::Up, toward: None };
        cable.change(reverse, Some(b.node()));
        self.cables.push(cable);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_links_own_settings_win_over_flags_and_flags_over_the_files_defaults() {
        let file = "version: 1
defaults: {rate: 5mbit, delay: 3ms, buffer: 7}
switches: [a, b]
hosts: {h0: a, h1: {switch: b, rate: 1mbit}}
links: [[a, b, {rate: 2mbit}], [a, b]]";
        let topology = Topology::from_yaml("t", file.as_bytes()).unwrap();
        let options =
            crate::commands::options::parse_lab(&["t", "--rate", "9mbit", "--loss", "1%"]).unwrap();
        let tcp = TcpSettings { cc: "reno".into(), ..Default::default() };
        let plan = Plan::of(&topology, &options, Balancer::Ecmp, tcp);
        let show = |c: &Cable| {
            let LinkSettings { rate, delay, loss, buffer, .. } = c.settings;
            (rate.to_string(), delay.0.as_millis(), loss.fraction(), buffer.packets())
        };
        let expected = [
            ("9mbit", 0, 0.0, 7),
            ("1mbit", 0, 0.0, 7),
            ("2mbit", 3, 0.01, 7),
            ("9mbit", 3, 0.01, 7),
        ];
        assert_eq!(
            plan.cables.iter().map(show).collect::<Vec<_>>(),
            expected.map(|(r, d, l, b)| (r.to_owned(), d, l, b))
        );
    }
}
