//! Taking over interfaces that the switch did not create, and giving them back as they were.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use francis_control::config::input::did_you_mean;
use futures_util::TryStreamExt;
use rtnetlink::packet_route::route::{RouteAttribute, RouteMessage};
use rtnetlink::{Handle, LinkUnspec};
use serde::{Deserialize, Serialize};

use super::ethtool::{self, Features};
use super::evict::Evicted;
use super::{Interface, beneath, list};
use crate::config::{PortConfig, XdpChoice, share_a_slot};

/// The largest MTU of a veth.
const MAX_VETH_MTU: u32 = 65_535;
/// How often to look for interfaces that do not exist yet.
const SEARCH_PERIOD: Duration = Duration::from_millis(100);

/// An error: the configuration names an interface or key that is missing, or unsafe to use.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub(crate) String);

/// Returns once every port's interface exists.
pub async fn wait_for(netlink: &Handle, ports: &[PortConfig]) -> Result<()> {
    let mut reported = Vec::new();
    loop {
        let all = list(netlink).await?;
        let names = ports.iter().map(|port| port.interface.as_str());
        let missing: Vec<&str> =
            names.filter(|&name| all.iter().all(|it| it.name != name)).collect();
        if missing.is_empty() {
            return Ok(());
        } else if missing != reported {
            tracing::info!("waiting for these interfaces: {}", missing.join(", "));
            reported = missing;
        }
        tokio::time::sleep(SEARCH_PERIOD).await;
    }
}

/// The interface of each port, in order.
pub async fn find(netlink: &Handle, ports: &[PortConfig]) -> Result<Vec<Interface>> {
    let all = list(netlink).await?;
    let mut found: Vec<Interface> = Vec::new();
    for PortConfig { interface: name, .. } in ports {
        let Some(interface) = all.iter().find(|interface| interface.name == *name) else {
            let hint = did_you_mean(name, all.iter().map(|interface| interface.name.as_str()));
            let mend = if hint.is_empty() { " (--wait waits for it)" } else { &hint };
            bail!(Refusal(format!("no interface {name:?}{mend}")));
        };
        check_fits(interface, found.iter())?;
        found.push(interface.clone());
    }
    Ok(found)
}

/// Refuses an interface that cannot be a port beside the `others`.
pub fn check_fits<'a>(
    interface: &Interface,
    mut others: impl Iterator<Item = &'a Interface>,
) -> Result<()> {
    let name = &interface.name;
    if interface.mac.is_none() {
        bail!(Refusal(format!("{name} is not an Ethernet interface")));
    }
    if let Some(other) = others.find(|other| share_a_slot(other.index, interface.index)) {
        bail!(
            "the indexes of {} and {name} collide in the data plane (create one anew)",
            other.name
        );
    }
    Ok(())
}

/// Refuses native XDP on a bond, where the kernel accepts it and the switch could not work.
pub fn check_mode(interface: &Interface, choice: XdpChoice) -> Result<()> {
    if interface.is_bond && choice == XdpChoice::Native {
        bail!(Refusal(format!(
            "{} is a bond, and native XDP would run on its members instead (use `xdp: generic`, \
             or make each member a port)",
            interface.name
        )));
    }
    Ok(())
}

/// Refuses an interface that something else depends on, or that the switch cannot fully prepare.
pub async fn check_unused(netlink: &Handle, interfaces: &[Interface]) -> Result<()> {
    let vital = under_default_routes(netlink).await?;
    for Interface { name, index, xdp_program, has_foreign_parent, .. } in interfaces {
        if *has_foreign_parent {
            bail!(Refusal(format!(
                "{name} is stacked on an interface of another namespace, which may merge packets \
                 beyond the MTU (run `ethtool -K PARENT gro off lro off` there, and add --force)"
            )));
        }
        if let Some(id) = xdp_program {
            bail!(Refusal(format!("{name} already has XDP program {id} (--force replaces it)")));
        }
        if vital.contains(index) {
            bail!(Refusal(format!(
                "{name} carries this machine's default route, and the switch would take all its \
                 traffic (--force uses it anyway)"
            )));
        }
    }
    Ok(())
}

/// The interfaces of default routes, with those that they are bonded from or stacked on.
async fn under_default_routes(netlink: &Handle) -> Result<Vec<u32>> {
    let routes: Vec<RouteMessage> =
        netlink.route().get(RouteMessage::default()).execute().try_collect().await?;
    let defaults = routes.iter().filter(|route| route.header.destination_prefix_length == 0);
    let mut vital = Vec::new();
    for attribute in defaults.flat_map(|route| &route.attributes) {
        match attribute {
            RouteAttribute::Oif(index) => vital.push(*index),
            RouteAttribute::MultiPath(hops) => {
                vital.extend(hops.iter().map(|hop| hop.interface_index))
            }
            _ => {}
        }
    }
    let all = list(netlink).await?;
    vital.extend(beneath(&all, &vital).iter().map(|lower| lower.index));
    Ok(vital)
}

#[derive(Serialize, Deserialize)]
struct Saved {
    name: String,
    index: u32,
    mtu: u32,
    is_up: bool,
    all_multicast: bool,
    features: Features,
    /// Whether it only lies beneath a port, so that nothing but its offloads was changed.
    #[serde(default)]
    is_beneath: bool,
}

/// Interfaces' settings from before the switch. They are also on disk, so that a switch that
/// starts after a killed one restores the machine's settings and not its predecessor's.
pub struct Takeover {
    journal: PathBuf,
    saved: Vec<Saved>,
    evicted: Vec<Evicted>,
}

impl Takeover {
    /// Loads the settings that a killed switch saved in `directory`.
    pub fn resume(directory: &Path) -> Self {
        let journal = directory.join("interfaces.json");
        let saved = fs::read(&journal).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        Self { journal, saved: saved.unwrap_or_default(), evicted: Vec::new() }
    }

    pub async fn take(
        &mut self,
        netlink: &Handle,
        interface: &Interface,
        port: &PortConfig,
        overhead: usize,
    ) -> Result<()> {
        let Interface { ref name, index, .. } = *interface;
        self.save(interface, false)?;
        for lower in beneath(&list(netlink).await?, &[index]) {
            self.save(lower, true)?;
            ethtool::stop_merging(&lower.name)?;
            tracing::info!("{} carries {name}, so its GRO and LRO are off for now", lower.name);
        }
        if let Some(program) = interface.xdp_program {
            self.evicted.push(Evicted::take_off(netlink, interface, program).await?);
        }
        let overhead = if port.is_fabric() { overhead as u32 } else { 0 };
        let needed = u32::from(port.settings().mtu.bytes()) + overhead;
        set_mtu(netlink, interface, needed, port.is_fabric()).await?;
        // Neighbour solicitations go to multicast addresses that the kernel has not joined.
        let change = LinkUnspec::new_with_index(index).allmulticast(true).up();
        netlink
            .link()
            .set(change.build())
            .execute()
            .await
            .with_context(|| format!("cannot bring {name} up"))?;
        if interface.is_veth {
            ethtool::suit_xdp(name)?;
            if !port.is_fabric() {
                tracing::info!(
                    "{name} is a veth, so TCP needs `ethtool -K PEER tx off` at its far end"
                );
            }
        }
        Ok(())
    }

    /// Saves an interface's settings, unless earlier ones are known.
    fn save(&mut self, interface: &Interface, is_beneath: bool) -> Result<()> {
        let Interface { ref name, index, mtu, is_up, all_multicast, .. } = *interface;
        match self.saved.iter_mut().find(|saved| saved.index == index && saved.name == *name) {
            Some(saved) => saved.is_beneath &= is_beneath,
            None => {
                let (name, features) = (name.clone(), Features::of(name)?);
                self.saved.push(Saved {
                    name,
                    index,
                    mtu,
                    is_up,
                    all_multicast,
                    features,
                    is_beneath,
                });
            }
        }
        Ok(fs::write(&self.journal, serde_json::to_vec(&self.saved)?)?)
    }

    /// Drops the saved settings of an interface that no longer exists here.
    pub fn forget(&mut self, index: u32) {
        self.saved.retain(|saved| saved.index != index);
        self.evicted.retain(|evicted| evicted.ifindex() != index);
    }

    /// Restores every setting that it can, and reports the first that it could not.
    pub async fn release(&mut self, netlink: &Handle) -> Result<()> {
        let present = list(netlink).await?;
        let mut result = Ok(());
        for saved in self.saved.drain(..) {
            if present.iter().any(|now| now.index == saved.index && now.name == saved.name) {
                result = result.and(restore(netlink, &saved).await);
            }
        }
        for evicted in self.evicted.drain(..) {
            result = result.and(evicted.put_back(netlink).await);
        }
        let _ = fs::remove_file(&self.journal);
        result
    }
}

/// Gives the interface room for `needed` bytes behind the Ethernet header.
async fn set_mtu(
    netlink: &Handle,
    interface: &Interface,
    needed: u32,
    is_fabric: bool,
) -> Result<()> {
    let Interface { ref name, index, mtu: before, is_veth, .. } = *interface;
    let set =
        |mtu| netlink.link().set(LinkUnspec::new_with_index(index).mtu(mtu).build()).execute();
    // A veth drops what exceeds its MTU unseen. If the frame arrives, the switch can tell the host
    // the right size. Only an XDP program at the far end makes the kernel refuse this.
    if is_veth && !is_fabric && set(MAX_VETH_MTU).await.is_ok() {
        return Ok(());
    }
    if !is_veth && !is_fabric && before > needed {
        tracing::warn!(
            "{name} had an MTU of {before} and now has {needed}, so it drops larger frames from \
             its hosts (lower their MTU, or raise the link's mtu)"
        );
    }
    // Once a neighbour runs native XDP, a veth that was lowered could not be raised again.
    let mtu = if is_veth { needed.max(before) } else { needed };
    let mend =
        if interface.parent.is_some() { "raise that of the interface beneath it, or " } else { "" };
    set(mtu).await.map_err(|error| {
        anyhow!("{name} refused an MTU of {mtu}: {error} ({mend}lower the link's mtu)")
    })
}

async fn restore(netlink: &Handle, saved: &Saved) -> Result<()> {
    if saved.is_beneath {
        return saved.features.apply(&saved.name);
    }
    let change =
        LinkUnspec::new_with_index(saved.index).mtu(saved.mtu).allmulticast(saved.all_multicast);
    let change = if saved.is_up { change.up() } else { change.down() };
    let settings = netlink.link().set(change.build()).execute().await;
    saved.features.apply(&saved.name)?;
    settings.with_context(|| format!("cannot restore {}", saved.name))
}
