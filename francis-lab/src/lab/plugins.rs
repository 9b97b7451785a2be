//! Builds the plug-ins that a lab or a stand-alone switch names, and checks their parameters.

use std::collections::BTreeSet;

use anyhow::Result;
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use francis_control::config::input::did_you_mean;
use francis_control::config::plugin::Parameters;
use francis_switch::plugin::{BalancerPlugin, Builds};

use crate::failure::refuse;
use crate::plugin::{Kind, build};

/// The builds, and the value of every parameter that the balancer has.
pub fn prepare(lb: Balancer, recovery: Scheme, given: &Parameters) -> Result<(Builds, Parameters)> {
    let builds = Builds {
        balancer: lb.folder().map(|folder| build(Kind::Balancer, folder)).transpose()?,
        reaction: recovery.folder().map(|folder| build(Kind::Reaction, folder)).transpose()?,
    };
    let parameters = BalancerPlugin::of(lb, &builds).map(|plugin| plugin.parameters(given));
    Ok((builds, parameters.transpose()?.unwrap_or_default()))
}

/// Refuses a parameter that none of the balancers has. Each of `used` is from [`prepare`].
pub fn check_parameters<'a>(
    given: &Parameters,
    used: impl IntoIterator<Item = &'a Parameters>,
) -> Result<()> {
    let known: BTreeSet<&str> =
        used.into_iter().flat_map(Parameters::keys).map(String::as_str).collect();
    let Some(name) = given.keys().find(|name| !known.contains(name.as_str())) else {
        return Ok(());
    };
    let hint = did_you_mean(name, known.iter().copied());
    let all = if known.is_empty() { "none".to_owned() } else { Vec::from_iter(known).join(", ") };
    refuse!("the balancer has no parameter {name:?}{hint}; it has {all}")
}
