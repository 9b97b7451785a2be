//! The configuration of a stand-alone switch.

use francis_control::config::link::{LinkSettings, Queue};
use francis_control::config::units::{Ecn, Rate};
use francis_control::detection::Detection;
use francis_switch::config::{DEFAULT_RULE_MEMORY, PortConfig, SwitchConfig};

use super::Warning;
use super::balancing::{self, Network};
use super::links::{NO_QUEUE, RULES, drops_before_marking};

pub fn of(config: &SwitchConfig) -> Vec<Warning> {
    // A port that is given no rate still has its card's.
    let is_unlimited = |port: &PortConfig| port.link.rate == Some(Rate::UNLIMITED);
    let fabric_ports = config.ports.iter().filter(|port| port.is_fabric()).count();
    let network = Network {
        has_rate: !config.ports.iter().all(is_unlimited),
        has_multipath: fabric_ports > 1,
        has_tcp: true,
    };
    let unused = balancing::unused(&config.balancing, network, config.dilate).into_iter();
    let mut warnings: Vec<_> =
        unused.map(|(key, why)| Warning::no_effect(format!("balancing.{key}"), why)).collect();

    for port in &config.ports {
        let no_queue = is_unlimited(port).then(|| NO_QUEUE.to_owned());
        let no_marks = match port.link.rate {
            None => {
                Some("a port with no rate leaves its queue to the card, which marks nothing".into())
            }
            Some(_) => no_queue.clone().or_else(|| drops_before_marking(&port.settings())),
        };
        let reasons = [
            ("buffer", no_queue.filter(|_| port.link.buffer.is_some())),
            ("ecn", no_marks.filter(|_| matches!(port.link.ecn, Some(Ecn::Packets(_))))),
        ];
        let place = format!("port {:?}", port.interface);
        let warn = |(key, why): (_, Option<_>)| Some(Warning::no_effect(key, why?).within(&place));
        warnings.extend(reasons.into_iter().filter_map(warn));
        warnings.extend(of_link(port).into_iter().map(|warning| warning.within(&place)));
    }

    let (recovery, alone) = (&config.recovery, "no port leads to another switch");
    let others = [
        ("recovery.tree", recovery.tree.is_some() && !recovery.scheme.has_f10(), "F10 is off"),
        ("detection", config.detection != Detection::default() && fabric_ports == 0, alone),
        ("engine.bandwidth", config.engine.bandwidth.is_some() && fabric_ports == 0, alone),
        (
            "rule_memory",
            config.rule_memory != DEFAULT_RULE_MEMORY && config.control.is_none(),
            "no controller can reach a switch that has no `control`",
        ),
    ];
    let others = others.into_iter().filter(|&(_, is_unused, _)| is_unused);
    warnings.extend(others.map(|(key, _, why)| Warning::no_effect(key, why)));
    warnings
}

/// A port's discipline, its jitter, and the direction toward it.
fn of_link(port: &PortConfig) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut directions = vec![port.settings()];
    if port.link.rate.is_none() && !port.settings().queue.is_fifo() {
        let why = "a port with no rate leaves its queue to the card (give it a rate)";
        warnings.push(Warning::no_effect("queue", why));
        directions[0].queue = Queue::Fifo;
    }
    if port.is_fabric() {
        let why = "the switch at the other end shapes what it sends (set it there)";
        let keys = port.reverse.entries().map(|(key, _)| key).filter(|&key| key != "loss");
        warnings.extend(keys.map(|key| Warning::no_effect(format!("reverse.{key}"), why)));
    } else {
        directions.push(LinkSettings {
            queue: Queue::Fifo,
            ecn: Ecn::Off,
            ..port.reverse_settings()
        });
    }
    warnings.extend(RULES.iter().filter_map(|it| it.judge(it.key.to_owned(), directions.iter())));
    warnings
}
