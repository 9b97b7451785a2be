//! Follows the kernel's news of the interfaces.

use anyhow::Result;
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::maps::DAEMON_PORT;

use super::Daemon;
use crate::daemon::multicast::Groups;
use crate::daemon::ports::{Presence, Server};
use crate::daemon::stats;
use crate::daemon::timer::{network_now, now};
use crate::interface::{self, Interface};

impl Daemon {
    /// Takes the kernel's message about one interface, which need not be a port's.
    pub(super) async fn handle_link(
        &mut self,
        new: &Interface,
        server: &mut Option<Server<'_>>,
    ) -> Result<()> {
        if let Some(port) = self.ports.find(|it| it.is_present() && it.interface.index == new.index)
        {
            self.observe(port, new);
        } else if self.ports.find(|it| it.interface.name == new.name).is_some() {
            self.read_interfaces(server).await?;
        }
        Ok(())
    }

    /// Brings every port up to date with the interfaces that exist now.
    pub(super) async fn read_interfaces(&mut self, server: &mut Option<Server<'_>>) -> Result<()> {
        let all = interface::list(&self.netlink).await?;
        for port in self.ports.ids() {
            if self.ports[port].is_present() {
                // A new interface may have the old one's index, but not its program.
                let index = self.ports[port].interface.index;
                match all.iter().find(|it| it.index == index && it.xdp_program.is_some()) {
                    Some(interface) => self.observe(port, interface),
                    None => self.remove_interface(port, server)?,
                }
            }
            let record = &self.ports[port];
            if let Some(server) = server
                && let Some(new) = all.iter().find(|it| it.name == record.interface.name)
                && ![Presence::Present, Presence::Refused(new.index)].contains(&record.presence)
                && let Err(error) = self.replace_interface(port, new, server).await
            {
                self.dataplane.detach(new.index)?;
                self.ports[port].presence = Presence::Refused(new.index);
                let warning = format!("the port stays down: {error:#}");
                self.ports[port].report(&mut self.events, "warning", Some(&warning));
            }
        }
        Ok(())
    }

    fn remove_interface(&mut self, port: Port, server: &mut Option<Server<'_>>) -> Result<()> {
        self.set_carrier(port, false);
        let record = &mut self.ports[port];
        record.report(&mut self.events, "interface-removed", None);
        record.presence = Presence::Removed;
        server.iter_mut().for_each(|server| server.takeover.forget(record.interface.index));
        // An interface that moved to another namespace has taken the program along.
        self.dataplane.detach(record.interface.index)
    }

    async fn replace_interface(
        &mut self,
        port: Port,
        new: &Interface,
        server: &mut Server<'_>,
    ) -> Result<()> {
        let Self { ports, dataplane, netlink, .. } = self;
        let mode = ports.attach_replacement(port, new, server, netlink, dataplane).await?;
        self.reactions.probes.set_interface(port, new.index);
        // With the old address, so that `observe` sees the change and passes it on.
        ports[port].interface = Interface { mac: ports[port].interface.mac, ..new.clone() };
        self.link_engine.set_interface(port, ports)?;
        (ports[port].presence, ports[port].tx_dropped) = (Presence::Present, new.tx_dropped);
        self.redirects.choose_egress(port, mode, ports, dataplane.switch());
        ports[port].report(&mut self.events, "interface-added", None);
        self.observe(port, new);
        Ok(())
    }

    fn observe(&mut self, port: Port, interface: &Interface) {
        if let Some(mac) = interface.mac
            && self.ports[port].interface.mac.replace(mac) != Some(mac)
        {
            // A neighbouring switch learns the new address when the link comes up again.
            if self.ports[port].is_fabric {
                self.set_carrier(port, false);
            }
            self.dataplane.set_mac(port, mac);
            self.gateway.set_mac(now(), port, mac);
            self.groups.iter_mut().for_each(|groups| groups.membership.set_mac(port, mac));
        }
        self.set_carrier(port, interface.has_carrier);
    }

    fn set_carrier(&mut self, port: Port, up: bool) {
        let Self { ports, dataplane, events, groups, .. } = self;
        if std::mem::replace(&mut ports[port].has_carrier, up) == up {
            return;
        }
        dataplane.set_carrier(ports.ids().filter(|&it| ports[it].has_carrier).collect());
        if up {
            if ports[port].read_speed(events) {
                dataplane.set_metered_link(port, &ports[port].metered());
                self.balancers.apply(ports, dataplane);
            }
            self.redirects.handle_carrier_up(port, dataplane.switch());
        }
        if ports[port].is_fabric {
            self.reactions.detector.handle_carrier(
                network_now(ports.dilation),
                port,
                up && !self.is_waiting,
            );
        } else {
            dataplane.set_live(port, up);
            self.gateway.handle_carrier(now(), port, up);
            groups.iter_mut().for_each(|groups| groups.membership.handle_carrier(now(), port, up));
            ports[port].report(events, if up { "link-up" } else { "link-down" }, Some("carrier"));
        }
    }

    /// Counts the drops that only the interfaces know of. Returns the machine's interfaces.
    pub(super) async fn audit(&mut self) -> Result<Vec<Interface>> {
        let all = interface::list(&self.netlink).await?;
        stats::audit(&all, &mut self.ports, &mut self.sender, &mut self.reactions.probes);
        let lost = self.groups.as_mut().map_or(Ok(0), Groups::take_overflows)?;
        self.sender.count_unhandled(DAEMON_PORT, DropReason::TxRing, lost);
        Ok(all)
    }
}
