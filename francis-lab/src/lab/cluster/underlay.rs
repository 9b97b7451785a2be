//! The *underlay*: the real network between the nodes, as one node sees it.

use std::net::{IpAddr, UdpSocket};

use anyhow::{Context, Result};
use francis_control::config::units::Mtu;
use francis_switch::interface::{self, ethtool, with_netlink};
use ipnet::IpNet;
use nix::ifaddrs::getifaddrs;

use crate::failure::refuse;
use crate::lab::tunnels::{self, UDP_PORT};

pub struct Underlay {
    pub address: IpAddr,
    interface: String,
    mtu: u32,
}

impl Underlay {
    /// `wanted` is an interface or a subnet. Without it, this is the network on which Slurm reaches
    /// the node at `own`, and the other nodes at `others`.
    pub fn find(wanted: Option<&str>, own: IpAddr, others: &[IpAddr]) -> Result<Self> {
        let all = addresses()?;
        let found = match wanted {
            Some(wanted) => all.iter().find(|(name, address)| match wanted.parse::<IpNet>() {
                Ok(subnet) => subnet.contains(address),
                Err(_) => name == wanted,
            }),
            None => {
                // A node that also submits may know its own name only as a loopback address.
                let routed = || source_toward(*others.iter().find(|it| !it.is_loopback())?);
                let own = if own.is_loopback() { routed().unwrap_or(own) } else { own };
                all.iter().find(|(_, address)| *address == own)
            }
        };
        let Some((interface, address)) = found.cloned() else {
            let known =
                Vec::from_iter(all.iter().map(|(name, address)| format!("{name} {address}")));
            refuse!(
                "it has no address for {} (give --underlay an interface or a subnet; it has {})",
                wanted.map_or_else(|| own.to_string(), str::to_owned),
                known.join(", ")
            );
        };
        // An address may have a label, such as `eth0:1`.
        let interface = interface.split(':').next().unwrap_or_default().to_owned();
        let devices = with_netlink(interface::list)?;
        let mtu = devices.iter().find(|it| it.name == interface).context("no interface")?.mtu;
        Ok(Self { address, interface, mtu })
    }

    /// In bits per second.
    pub fn speed(&self) -> Option<u64> {
        ethtool::speed(&self.interface)
    }

    /// `link` is the largest MTU of the cut links, and a switch adds `header` bytes to a packet.
    pub fn check_mtu(&self, link: u32, header: u32) -> Result<()> {
        let added = header + tunnels::overhead(self.address);
        if link + added <= self.mtu {
            return Ok(());
        }
        let fits = self.mtu.saturating_sub(added).to_string();
        let smaller = match fits.parse::<Mtu>() {
            Ok(_) => format!("give the lab --mtu {fits}, or "),
            Err(_) => String::new(),
        };
        refuse!(
            "{} has an MTU of {}, and the tunnels need {} ({smaller}raise the MTU of the nodes' \
             network, or choose another with --underlay)",
            self.interface,
            self.mtu,
            link + added
        )
    }
}

/// Each interface's addresses, with those of IPv4 first and without link-local ones.
fn addresses() -> Result<Vec<(String, IpAddr)>> {
    let with_address = |entry: nix::ifaddrs::InterfaceAddress| {
        let address = entry.address?;
        let ipv6 = address.as_sockaddr_in6().map(|it| it.ip());
        let ipv6 = ipv6.filter(|it| !it.is_unicast_link_local()).map(IpAddr::from);
        Some((entry.interface_name, address.as_sockaddr_in().map(|it| it.ip().into()).or(ipv6)?))
    };
    let mut all: Vec<(String, IpAddr)> = getifaddrs()?.filter_map(with_address).collect();
    all.sort_by_key(|(_, address)| address.is_ipv6());
    Ok(all)
}

/// Connecting a UDP socket looks up the route, and sends nothing.
fn source_toward(peer: IpAddr) -> Option<IpAddr> {
    let socket = UdpSocket::bind(if peer.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).ok()?;
    socket.connect((peer, UDP_PORT)).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
