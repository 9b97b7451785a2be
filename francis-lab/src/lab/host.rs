//! A host: an ordinary Linux network stack with one interface and a default route.

use std::fs::File;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_switch::interface::ethtool;
use ipnet::IpNet;
use nix::fcntl::{Flock, FlockArg};
use rtnetlink::packet_route::route::{RouteAttribute, RouteMessage, RouteMetric};
use rtnetlink::{Handle, LinkUnspec, RouteMessageBuilder};

use super::{LABS, TcpSettings};
use crate::failure::refuse;
use crate::machine::{has_ipv6, set_sysctl, sysctl};

pub const INTERFACE: &str = "eth0";
/// The interface index. It is above those of the tunnel devices of a new namespace.
pub const IFINDEX: u32 = 50;

/// Sets up the calling thread's new namespace, before it has interfaces. A host is usable at once,
/// is no router even if the machine is one, and announces a new MAC address.
pub fn prepare(tcp: Option<&TcpSettings>) -> Result<()> {
    set_sysctl("net/ipv4/ip_forward", "0")?;
    set_sysctl("net/ipv4/conf/default/arp_notify", "1")?;
    let ipv6 = [
        ("default/accept_dad", "0"),
        ("all/accept_dad", "0"),
        ("default/accept_ra", "0"),
        ("all/forwarding", "0"),
        ("default/disable_ipv6", "0"),
        ("default/ndisc_notify", "1"),
    ];
    for (setting, value) in ipv6.into_iter().filter(|_| has_ipv6()) {
        set_sysctl(&format!("net/ipv6/conf/{setting}"), value)?;
    }
    tcp.map_or(Ok(()), TcpSettings::apply)
}

/// Brings the interface up, with an address and a default route for each gateway.
pub async fn connect(
    netlink: &Handle,
    addresses: impl IntoIterator<Item = IpAddr>,
    gateways: impl IntoIterator<Item = IpNet>,
) -> Result<()> {
    set_up(netlink, "lo", true).await?;
    set_up(netlink, INTERFACE, true).await?;
    ethtool::suit_xdp(INTERFACE)?;
    for (address, gateway) in addresses.into_iter().zip(gateways) {
        let added = netlink.address().add(IFINDEX, address, gateway.prefix_len()).execute().await;
        added.with_context(|| format!("cannot add the address {address}"))?;
        add_route(netlink, None, gateway.addr()).await?;
    }
    Ok(())
}

/// With no destination, the default route.
pub async fn add_route(
    netlink: &Handle,
    destination: Option<IpNet>,
    gateway: IpAddr,
) -> Result<()> {
    let added = netlink.route().add(route(destination, gateway)?).execute().await;
    added.with_context(|| format!("cannot add a route via {gateway}"))
}

/// Gives TCP over the default route a shortest retransmission timeout, by the wall clock.
pub async fn set_rto_min(netlink: &Handle, gateway: IpAddr, time: Duration) -> Result<()> {
    // Linux obeys this metric only if it is locked.
    const RTAX_RTO_MIN: u32 = 13;
    let millis = (time.as_secs_f64() * 1e3).round() as u32;
    let metrics = vec![RouteMetric::Lock(1 << RTAX_RTO_MIN), RouteMetric::RtoMin(millis)];
    let mut route = route(None, gateway)?;
    route.attributes.push(RouteAttribute::Metrics(metrics));
    let replaced = netlink.route().add(route).replace().execute().await;
    replaced.context("cannot set the shortest retransmission timeout")
}

fn route(destination: Option<IpNet>, gateway: IpAddr) -> Result<RouteMessage> {
    let destination = destination.unwrap_or(IpNet::new(gateway, 0)?);
    let route = RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(destination.network(), destination.prefix_len())?
        .gateway(gateway)?;
    Ok(route.build())
}

pub async fn set_up(netlink: &Handle, interface: &str, up: bool) -> Result<()> {
    let link = LinkUnspec::new_with_name(interface);
    let change = if up { link.up() } else { link.down() }.build();
    netlink.link().set(change).execute().await.with_context(|| format!("cannot change {interface}"))
}

const ALLOWED: &str = "net/ipv4/tcp_allowed_congestion_control";

/// A namespace can default only to a congestion control on the machine's allowed list, and keeps
/// that default afterwards. This keeps one on the list until it is dropped.
pub struct AllowedCcGuard {
    /// The list to put back, if it was changed.
    before: Option<String>,
    /// A lock, so that no lab restores the list while another lab needs it.
    _lock: Flock<File>,
}

impl AllowedCcGuard {
    pub fn take(cc: &str) -> Result<Self> {
        let turn = Flock::lock(File::open(LABS)?, FlockArg::LockExclusive);
        let (_lock, allowed) = (turn.map_err(|(_, error)| error)?, sysctl(ALLOWED)?);
        if allowed.split(' ').any(|name| name == cc) {
            return Ok(Self { before: None, _lock });
        }
        if set_sysctl(ALLOWED, &format!("{allowed} {cc}")).is_err() {
            refuse!(
                "this machine does not let a namespace default to {cc} (outside any container, run \
                 sysctl -w net.ipv4.tcp_allowed_congestion_control='{allowed} {cc}'; or choose it \
                 for one program: iperf3 -C {cc})"
            );
        }
        Ok(Self { before: Some(allowed), _lock })
    }
}

impl Drop for AllowedCcGuard {
    fn drop(&mut self) {
        if let Some(before) = &self.before {
            let _ = set_sysctl(ALLOWED, before);
        }
    }
}
