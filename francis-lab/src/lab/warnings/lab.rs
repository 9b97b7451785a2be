//! The options of a lab, as `up`, `fct`, `run` and `soak` take them.

use francis_control::balancing::Balancer;
use francis_control::config::link::LinkSettings;
use francis_control::config::units::{Buffer, Ecn};

use super::balancing::{self, NO_RATE, Network};
use super::links::{NO_QUEUE, RULES, can_mark, drops_before_marking, has_queue};
use super::{Warning, dilation, if_given, option, reachability};
use crate::lab::{Cable, LabConfig, Plan};
use crate::text::counted;

/// The traffic and the commands that a lab will be used for.
#[derive(Clone, Copy)]
pub struct Usage<'a> {
    pub traffic: Traffic<'a>,
    pub has_updates: bool,
    /// Whether the user chose the balancer.
    pub is_lb_given: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Traffic<'a> {
    /// Whatever the user's programs send.
    Any,
    /// Our own TCP flows, with this congestion control.
    Tcp(&'a str),
    /// Our own UDP streams, and nothing else.
    Udp,
}

impl Usage<'_> {
    /// The usage of a lab in which the user may do anything.
    pub fn any(is_lb_given: bool) -> Self {
        Self { traffic: Traffic::Any, has_updates: true, is_lb_given }
    }
}

pub fn of(plan: &Plan, options: &LabConfig, usage: Usage<'_>) -> Vec<Warning> {
    let of_tcp = |cc| dilation::of_tcp(plan, cc, options.rto_min.is_some());
    [
        match usage.traffic {
            Traffic::Any => of_tcp(&plan.tcp.cc),
            Traffic::Tcp(cc) => of_tcp(cc),
            Traffic::Udp => Vec::new(),
        },
        overridden(plan, options),
        of_queues(plan, options, usage.traffic),
        of_rules(plan, options),
        of_balancing(plan, options, usage),
        of_services(plan, options, usage),
        of_policy(plan),
    ]
    .concat()
}

/// The settings of each link, and of its other direction if that differs.
fn settings(cables: &[Cable]) -> impl Iterator<Item = &LinkSettings> + Clone {
    cables.iter().flat_map(|cable| std::iter::once(&cable.settings).chain(cable.distinct_reverse()))
}

/// As [`settings`], without the directions that leave a host and so have no port's queue.
fn at_ports(plan: &Plan) -> impl Iterator<Item = &LinkSettings> + Clone {
    let to_hosts = plan.cables[..plan.hosts.len()].iter().map(|cable| &cable.settings);
    to_hosts.chain(settings(plan.fabric_cables()))
}

fn of_rules(plan: &Plan, options: &LabConfig) -> Vec<Warning> {
    let warnings = RULES.iter().filter_map(|rule| {
        let setting = match options.given.has(rule.field) {
            true => option(rule.field),
            false => format!("the topology's {}", rule.key),
        };
        match rule.key {
            "ecn" => rule.judge(setting, at_ports(plan)),
            _ => rule.judge(setting, settings(&plan.cables)),
        }
    });
    warnings.collect()
}

/// Warns of each link option that no link uses.
fn overridden(plan: &Plan, options: &LabConfig) -> Vec<Warning> {
    let (all, (hosts, fabric)) = (&plan.cables[..], plan.cables.split_at(plan.hosts.len()));
    let rated = if options.given.has("host_rate") { fabric } else { all };
    type Test<'a> = &'a dyn Fn(&LinkSettings) -> bool;
    let takers: [(&str, &[Cable], Test<'_>); 11] = [
        ("rate", rated, &|link| Some(link.rate) == options.links.rate),
        ("host_rate", hosts, &|link| Some(link.rate) == options.host_rate),
        ("delay", fabric, &|link| Some(link.delay) == options.links.delay),
        ("loss", fabric, &|link| Some(link.loss) == options.links.loss),
        ("buffer", all, &|link| Some(link.buffer) == options.links.buffer),
        ("ecn", all, &|link| Some(link.ecn) == options.links.ecn),
        ("mtu", all, &|link| Some(link.mtu) == options.links.mtu),
        ("queue", all, &|link| Some(link.queue) == options.links.queue),
        ("jitter", fabric, &|link| Some(link.jitter) == options.links.jitter),
        ("reorder", all, &|link| Some(link.reorder) == options.links.reorder),
        ("link_seed", all, &|link| Some(link.seed) == options.links.seed),
    ];
    let untaken = takers.into_iter().filter(|(_, cables, has_it)| !settings(cables).any(has_it));
    let warn = |(field, cables, _): (&str, &[Cable], _)| {
        let why = match (cables.is_empty(), field) {
            (false, _) => "each link that it applies to has its own value in the topology",
            (true, "host_rate") => "there are no hosts",
            (true, _) => "no link joins two switches",
        };
        if_given(&options.given, &[field], why)
    };
    untaken.flat_map(warn).collect()
}

fn of_queues(plan: &Plan, options: &LabConfig, traffic: Traffic<'_>) -> Vec<Warning> {
    let (given, links, mut warnings) = (&options.given, at_ports(plan), Vec::new());
    let name = |field: &str, is_option: bool| match is_option {
        true => option(field),
        false => format!("the topology's {field}"),
    };
    let sized = links.clone().filter(|it| given.has("buffer") || it.buffer != Buffer::default());
    if sized.clone().next().is_some() && !sized.clone().any(has_queue) {
        warnings.push(Warning::no_effect(name("buffer", given.has("buffer")), NO_QUEUE));
    }

    // Others, such as dctcp, ask for ECN by themselves.
    let lacks_ecn = |cc| !plan.tcp.ecn && ["cubic", "reno", "bbr"].contains(&cc);
    let no_sender = match traffic {
        Traffic::Tcp(cc) if lacks_ecn(cc) => Some("the flows do not ask for ECN without --tcp-ecn"),
        Traffic::Udp => Some("the UDP streams do not ask for ECN"),
        _ => None,
    };
    for is_option in [true, false] {
        let is_meant = |link: &&LinkSettings| {
            matches!(link.ecn, Ecn::Packets(_))
                && (Some(link.ecn) == options.links.ecn) == is_option
        };
        let (setting, meant) = (name("ecn", is_option), links.clone().filter(is_meant));
        let queued = meant.clone().filter(|link| has_queue(link));
        let reasons: Vec<String> = queued.clone().filter_map(drops_before_marking).collect();
        warnings.extend(match (queued.count(), reasons.first()) {
            _ if meant.count() == 0 => None,
            (0, _) => Some(Warning::no_effect(setting, NO_QUEUE)),
            (count, Some(why)) if count > reasons.len() => {
                let text = format!("has no effect on {}: {why}", counted(reasons.len(), "link"));
                Some(Warning { setting, text })
            }
            (_, Some(why)) => Some(Warning::no_effect(setting, why)),
            (_, None) => no_sender.map(|why| Warning::no_effect(setting, why)),
        });
    }
    if traffic == Traffic::Udp {
        warnings.extend(if_given(given, &["cc", "tcp_ecn", "rto_min"], "there is no TCP traffic"));
    } else if !links.clone().any(can_mark) {
        warnings.extend(if_given(given, &["tcp_ecn"], "no link can mark a packet"));
    }
    warnings
}

fn of_balancing(plan: &Plan, options: &LabConfig, usage: Usage<'_>) -> Vec<Warning> {
    let (lb, links) = (plan.balancing.lb, settings(&plan.cables));
    let network = Network {
        has_rate: links.clone().any(has_queue),
        has_multipath: has_cycle(plan),
        has_tcp: usage.traffic != Traffic::Udp,
    };
    let unused = balancing::unused(&plan.balancing, network, plan.dilation).into_iter();
    let mut warnings: Vec<_> =
        unused.map(|(field, why)| Warning::no_effect(option(field), why)).collect();
    let text = match lb {
        Balancer::P4te | Balancer::P4tePaper if !network.has_rate => {
            Some(format!("picks as ecmp does: {NO_RATE}"))
        }
        _ if !network.has_multipath
            && (lb.is_plugin() || matches!(lb, Balancer::Flowlet | Balancer::Hula)) =>
        {
            Some("has no effect: no switch has a choice of paths".to_owned())
        }
        Balancer::Hula | Balancer::Drill | Balancer::Conga
            if !settings(plan.fabric_cables()).any(has_queue) =>
        {
            Some("sees every path as idle: the links between switches are unlimited".to_owned())
        }
        _ => None,
    };
    let text = text.filter(|_| usage.is_lb_given);
    warnings.extend(text.map(|text| Warning { setting: format!("--lb {lb}"), text }));
    // These balancers take their defaults from the round trip, which includes the tolerance.
    let is_timed =
        matches!(lb, Balancer::Flowlet | Balancer::Hula | Balancer::Conga | Balancer::Own(_))
            || links
                .clone()
                .any(|link| has_queue(link) || !(link.delay.0 + link.jitter.0).is_zero());
    if !is_timed {
        let why = "no link has a rate or a delay, so no frame waits for its time";
        warnings.extend(if_given(&options.given, &["tolerance"], why));
    }
    warnings
}

/// Whether two switches have more than one path between them.
fn has_cycle(plan: &Plan) -> bool {
    let mut components: Vec<usize> = (0..plan.switches.len()).collect();
    plan.fabric_cables().iter().any(|cable| {
        let ends: Vec<usize> = cable.ports().map(|port_id| components[port_id.switch]).collect();
        components.iter_mut().filter(|it| **it == ends[1]).for_each(|it| *it = ends[0]);
        ends[0] == ends[1]
    })
}

/// The options of the applications, the detector, the engine and the controller.
fn of_services(plan: &Plan, options: &LabConfig, usage: Usage<'_>) -> Vec<Warning> {
    let is_scheduled = plan.has_controller && plan.balancing.lb == Balancer::Wecmp;
    let detector = ["busy_interval", "idle_interval", "window", "down_below", "up_from"];
    let rules: [(bool, &[&str], &str); 4] = [
        (
            plan.apps.clock.is_none(),
            &["sync_interval", "roots", "clock_offset", "clock_drift"],
            "clock synchronisation is off (add --apps clock)",
        ),
        (
            plan.apps.multicast.is_none(),
            &["stretch", "header_rules"],
            "multicast is off (add --apps multicast)",
        ),
        (
            plan.fabric_cables().is_empty(),
            &[&detector[..], &["engine_bandwidth", "synchronizer", "recovery"]].concat(),
            "no link joins two switches",
        ),
        (
            !usage.has_updates && !is_scheduled,
            &["controller", "rule_memory"],
            "there is no update or drain, and only a controller with wecmp schedules traffic",
        ),
    ];
    let broken = rules.into_iter().filter(|&(is_unused, ..)| is_unused);
    broken.flat_map(|(_, fields, why)| if_given(&options.given, fields, why)).collect()
}

fn of_policy(plan: &Plan) -> Vec<Warning> {
    let (policy, mut warnings) = (&plan.policy, Vec::new());
    let links = settings(plan.fabric_cables());
    if policy.uses_utilisation() && !links.clone().any(has_queue) {
        let why = "the links between switches are unlimited, so it is always 0";
        warnings.push(Warning::no_effect("the policy's path.util", why));
    }
    if policy.uses_latency() && links.clone().all(|link| link.delay.0.is_zero()) {
        let why = "no link between switches has a delay, so it is always 0";
        warnings.push(Warning::no_effect("the policy's path.lat", why));
    }
    let pairs = reachability::forbidden_pairs(plan);
    if let Some(first) = pairs.first() {
        let [from, to] = first.map(|host| &plan.hosts[host].name);
        let (count, all) = (pairs.len(), plan.hosts.len() * (plan.hosts.len() - 1));
        let text = format!(
            "leaves {count} of {all} ordered pairs of hosts with no path, such as {from} to {to}"
        );
        warnings.push(Warning { setting: "--policy".to_owned(), text });
    }
    warnings
}
