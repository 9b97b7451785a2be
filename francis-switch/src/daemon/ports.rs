//! Follows the interface under each port: its carrier, address and speed, and its removal and return.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use aya::programs::XdpMode;
use francis_common::{Port, SwitchId};
use francis_control::balancing::Balancer;
use francis_control::link::LinkSettings;
use francis_control::units::Rate;
use rtnetlink::Handle;

use super::Daemon;
use super::protocols::now;
use super::redirects::RedirectCheck;
use crate::config::{PortConfig, SwitchConfig, XdpChoice};
use crate::dataplane::DataPlane;
use crate::interface::claim::{self, Claim};
use crate::interface::{self, Interface, ethtool};

pub struct PortRecord {
    pub interface: Interface,
    presence: Presence,
    pub is_fabric: bool,
    pub settings: LinkSettings,
    /// Whether the port has no rate of its own, and the switch has meters that need one.
    needs_speed: bool,
    /// The card's speed, if the meters use it.
    pub speed: Option<Rate>,
    pub has_carrier: bool,
    /// The switch at the far end, while the two hear each other.
    pub neighbour: Option<String>,
    /// The last one's id.
    pub peer: Option<SwitchId>,
    /// When the link last came back after a failure.
    pub recovered_at: Option<Duration>,
    /// How many refused frames, as the interface counts them, the stats have accounted for.
    pub tx_dropped: u64,
    /// The control frames that went straight to the interface, and their bytes.
    pub control: (u64, u64),
    pub redirect_check: Option<RedirectCheck>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Present,
    Removed,
    /// A new interface with this index has the port's name, but cannot be used.
    Refused(u32),
}

impl PortRecord {
    pub fn new(interface: &Interface, port: &PortConfig, config: &SwitchConfig) -> Self {
        let has_meters = !matches!(config.balancing.lb, Balancer::Ecmp | Balancer::Wecmp)
            || config.balancing.rate_control()
            || config.policy.uses_utilisation();
        Self {
            interface: interface.clone(),
            presence: Presence::Present,
            is_fabric: port.is_fabric(),
            settings: port.settings(),
            needs_speed: has_meters && port.link.rate.is_none(),
            speed: None,
            has_carrier: false,
            neighbour: None,
            peer: None,
            recovered_at: None,
            tx_dropped: interface.tx_dropped,
            control: (0, 0),
            redirect_check: None,
        }
    }

    /// The link as the balancers see it: with the card's speed, if it has no rate of its own.
    pub fn metered(&self) -> LinkSettings {
        LinkSettings { rate: self.speed.unwrap_or(self.settings.rate), ..self.settings }
    }
}

/// What a switch on a server needs to take an interface over.
pub struct Server<'a> {
    pub claim: &'a mut Claim,
    pub config: &'a SwitchConfig,
    pub force: bool,
}

impl Server<'_> {
    /// Checks all of `interfaces`, and then prepares them for the ports from `first` on.
    pub async fn take(
        &mut self,
        netlink: &Handle,
        interfaces: &[Interface],
        first: usize,
    ) -> Result<()> {
        interfaces
            .iter()
            .try_for_each(|interface| claim::check_mode(interface, self.config.xdp))?;
        if !self.force {
            claim::check_unused(netlink, interfaces).await?;
        }
        for (interface, port) in interfaces.iter().zip(&self.config.ports[first..]) {
            self.claim.take(netlink, interface, port, self.config.overhead()).await?;
        }
        Ok(())
    }
}

pub fn attach(dataplane: &mut DataPlane, interface: &Interface, mode: XdpMode) -> Result<()> {
    let (name, is_native) = (&interface.name, matches!(mode, XdpMode::Driver));
    if is_native && interface.is_bond {
        bail!("{name} is a bond, and native XDP would run on its members instead");
    }
    dataplane.attach(interface.index, mode).with_context(|| match is_native {
        true if interface.is_veth => {
            format!("{name} refused native XDP, which needs an MTU of 3506 or less at its far end")
        }
        true => format!("{name} refused native XDP"),
        false => format!("{name} refused generic XDP"),
    })
}

impl Daemon {
    /// Takes the kernel's news of one interface, which need not be a port's.
    pub(super) async fn handle_link_message(
        &mut self,
        interface: &Interface,
        server: &mut Option<Server<'_>>,
    ) -> Result<()> {
        let position = |is_it: &dyn Fn(&PortRecord) -> bool| self.ports.iter().position(is_it);
        let is_present = |record: &PortRecord| record.presence == Presence::Present;
        if let Some(index) = position(&|it| is_present(it) && it.interface.index == interface.index)
        {
            self.observe(Port(index as u16), interface);
        } else if position(&|record| record.interface.name == interface.name).is_some() {
            self.read_interfaces(server).await?;
        }
        Ok(())
    }

    /// Brings every port up to date with the interfaces that exist now.
    pub(super) async fn read_interfaces(&mut self, server: &mut Option<Server<'_>>) -> Result<()> {
        let all = interface::list(&self.netlink).await?;
        for port in (0..self.ports.len() as u16).map(Port) {
            let record = &self.ports[port.index()];
            if record.presence == Presence::Present {
                // A new interface may have the old one's index, but not its program.
                let is_same = |it: &&Interface| {
                    it.index == record.interface.index && it.xdp_program.is_some()
                };
                match all.iter().find(is_same) {
                    Some(interface) => self.observe(port, interface),
                    None => self.remove_interface(port, server)?,
                }
            }
            let PortRecord { interface: Interface { ref name, .. }, presence, .. } =
                self.ports[port.index()];
            if let (Some(server), Some(new)) =
                (server.as_mut(), all.iter().find(|it| it.name == *name))
                && ![Presence::Present, Presence::Refused(new.index)].contains(&presence)
                && let Err(error) = self.replace_interface(port, new, server).await
            {
                self.dataplane.detach(new.index)?;
                self.ports[port.index()].presence = Presence::Refused(new.index);
                self.warn(port, format!("the port stays down: {error:#}"));
            }
        }
        Ok(())
    }

    fn remove_interface(&mut self, port: Port, server: &mut Option<Server<'_>>) -> Result<()> {
        self.set_carrier(port, false);
        self.record(self.port_event("interface-removed", port));
        let record = &mut self.ports[port.index()];
        record.presence = Presence::Removed;
        server.iter_mut().for_each(|server| server.claim.forget(record.interface.index));
        // An interface that moved to another namespace has taken the program along.
        self.dataplane.detach(record.interface.index)
    }

    async fn replace_interface(
        &mut self,
        port: Port,
        new: &Interface,
        server: &mut Server<'_>,
    ) -> Result<()> {
        let present = self.ports.iter().filter(|record| record.presence == Presence::Present);
        claim::check_fits(new, present.map(|record| &record.interface))?;
        server.take(&self.netlink, std::slice::from_ref(new), port.index()).await?;
        let (record, mut mode) = (&mut self.ports[port.index()], self.mode);
        let old_mac = record.interface.mac;
        self.dataplane.add_port(port, new.index, old_mac.unwrap_or_default(), record.is_fabric)?;
        match attach(&mut self.dataplane, new, mode) {
            Err(error)
                if server.config.xdp == XdpChoice::Auto && matches!(mode, XdpMode::Driver) =>
            {
                tracing::warn!("{error:#}; falling back to generic XDP on that port");
                mode = XdpMode::Skb;
                attach(&mut self.dataplane, new, mode)?;
            }
            result => result?,
        }
        self.holder.rebind(&mut self.dataplane, port, new)?;
        self.reactions.probes.set_interface(port, new.index);
        // With the old address, so that `observe` sees the change and passes it on.
        record.interface = Interface { mac: old_mac, ..new.clone() };
        (record.presence, record.tx_dropped) = (Presence::Present, new.tx_dropped);
        self.choose_egress(port, mode);
        self.record(self.port_event("interface-added", port));
        self.observe(port, new);
        Ok(())
    }

    fn observe(&mut self, port: Port, interface: &Interface) {
        if let Some(mac) = interface.mac
            && self.ports[port.index()].interface.mac.replace(mac) != Some(mac)
        {
            // A neighbouring switch learns the new address when the link comes up again.
            if self.ports[port.index()].is_fabric {
                self.set_carrier(port, false);
            }
            self.dataplane.set_mac(port, mac);
            self.gateway.set_mac(now(), port, mac);
            self.groups.iter_mut().for_each(|groups| groups.membership.set_mac(port, mac));
        }
        self.set_carrier(port, interface.has_carrier);
    }

    fn set_carrier(&mut self, port: Port, up: bool) {
        if std::mem::replace(&mut self.ports[port.index()].has_carrier, up) == up {
            return;
        }
        let ports = (0..).map(Port).zip(&self.ports);
        self.holder.set_carrier(
            ports.filter(|(_, record)| record.has_carrier).map(|(port, _)| port).collect(),
        );
        if up {
            self.read_speed(port);
            self.doubt_redirects(port);
        }
        if self.ports[port.index()].is_fabric {
            self.reactions.detector.handle_carrier(now(), port, up && !self.is_waiting);
        } else {
            self.dataplane.set_live(port, up);
            self.gateway.handle_carrier(now(), port, up);
            self.groups
                .iter_mut()
                .for_each(|groups| groups.membership.handle_carrier(now(), port, up));
            self.record(
                self.port_event(if up { "link-up" } else { "link-down" }, port).detail("carrier"),
            );
        }
    }

    /// A card agrees on its speed anew each time that it gets carrier.
    fn read_speed(&mut self, port: Port) {
        let record = &mut self.ports[port.index()];
        if !record.needs_speed {
            return;
        }
        record.speed = ethtool::speed(&record.interface.name).map(Rate::from_bits_per_second);
        self.dataplane.set_metered_link(port, &record.metered());
        if record.speed.is_none() {
            self.warn(
                port,
                "the driver reports no speed, so the balancer and rate control see this port as \
                 always idle (give its link a rate, or set one with `ethtool -s`)",
            );
        }
        self.apply_balancing();
    }

    /// Tells the operator of a port that cannot work as it should.
    pub(super) fn warn(&mut self, port: Port, what: impl ToString) {
        self.record(self.port_event("warning", port).detail(what));
    }
}
