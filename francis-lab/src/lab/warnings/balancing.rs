//! The settings of load balancing and rate control that a switch would not read.

use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::dilation::Dilation;
use francis_control::config::units::Delay;

/// The properties of a network that decide which balancing settings have an effect.
#[derive(Clone, Copy)]
pub struct Network {
    /// Whether any link has a rate, and so a queue and a meter.
    pub has_rate: bool,
    /// Whether a switch may have several ports toward one destination.
    pub has_multipath: bool,
    pub has_tcp: bool,
}

pub const NO_RATE: &str = "every link is unlimited, so there is no queue or load to measure";

/// The field of each setting that is given and unused, with the reason.
pub fn unused(
    settings: &Balancing,
    network: Network,
    dilation: Dilation,
) -> Vec<(&'static str, String)> {
    let (lb, Network { has_rate, has_multipath, has_tcp }) = (settings.lb, network);
    let unless = |holds: bool, why: &str| (!holds).then(|| why.to_owned());
    let no_rate = unless(has_rate, NO_RATE);
    let no_fake_acks = unless(settings.rate_control(), "rate control is off")
        .or(no_rate.clone())
        .or(unless(has_tcp, "rate control slows only TCP, and there is none"));
    let no_monitoring = unless(
        lb.is_p4te() || settings.rate_control(),
        &format!("only p4te and rate control use it, and this is {lb} with rate control off"),
    )
    .or(no_rate.clone());
    let no_probes =
        unless(lb == Balancer::Hula, &format!("only hula sends probes, and the balancer is {lb}"));
    let no_flowlets = match lb {
        Balancer::Ecmp | Balancer::Wecmp => Some(format!("{lb} keeps each flow on one path")),
        Balancer::Spray | Balancer::Drill => Some(format!("{lb} chooses for each packet")),
        _ if lb.is_p4te() && !has_rate => {
            Some(format!("{lb} picks as ecmp does on unlimited links"))
        }
        _ => unless(has_multipath, "no switch has a choice of paths"),
    };
    // Each default that is in use follows from the round trip.
    let uses_round_trip = no_monitoring.is_none()
        || matches!(lb, Balancer::Conga | Balancer::Own(_))
        || no_flowlets.is_none() && settings.flowlet_gap.is_none()
        || no_probes.is_none() && settings.probe_period.is_none();
    let no_defaults = unless(
        uses_round_trip,
        &format!("it only sets the defaults of other settings, and {lb} uses none of those here"),
    );

    let (period, window) = (
        Delay(dilation.to_network(settings.on_wall(dilation).probe_period())),
        settings.rate_window([].iter()),
    );
    let too_short = unless(
        settings.probe_period == Some(period),
        &format!("it is under the shortest period, so {period} is used"),
    );
    let too_large = unless(
        settings.rate_window == Some(window),
        &format!("it is over the largest window, so {window} is used"),
    );
    let all = [
        ("rate_control", settings.rate_control == Some(true), no_fake_acks.clone()),
        ("round_trip", settings.round_trip.is_some(), no_defaults),
        ("flowlet_gap", settings.flowlet_gap.is_some(), no_flowlets),
        ("probe_period", settings.probe_period.is_some(), no_probes.or(too_short)),
        ("delta", settings.delta.is_some(), no_monitoring.clone()),
        ("rate_window", settings.rate_window.is_some(), no_fake_acks.or(too_large)),
        ("large_after", settings.large_after.is_some(), no_monitoring),
    ];
    all.into_iter()
        .filter_map(|(field, is_given, why)| Some((field, why.filter(|_| is_given)?)))
        .collect()
}
