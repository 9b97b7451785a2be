//! A host: an ordinary Linux network stack with one interface and a default route.

use std::net::IpAddr;

use anyhow::{Context, Result};
use francis_switch::interface::ethtool;
use ipnet::IpNet;
use rtnetlink::{Handle, RouteMessageBuilder};
use serde::{Deserialize, Serialize};

use super::build::set_up;
use crate::failure::refuse;
use crate::machine::{set_sysctl, sysctl};

pub const INTERFACE: &str = "eth0";
/// Above those of the tunnel devices that some kernels put in every new namespace.
pub const IFINDEX: u32 = 50;

/// What machines differ in, and results depend on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TcpSettings {
    pub cc: String,
    pub ecn: bool,
}

impl TcpSettings {
    pub fn choose(cc: Option<&str>, ecn: bool) -> Result<Self> {
        let Some(cc) = cc.map(str::to_ascii_lowercase) else {
            return Ok(Self { cc: sysctl("net/ipv4/tcp_congestion_control")?, ecn });
        };
        check_available(&cc)?;
        let allowed = sysctl("net/ipv4/tcp_allowed_congestion_control")?;
        if !allowed.split(' ').any(|name| name == cc) {
            refuse!(
                "this machine does not let a namespace default to {cc} (allow it: sysctl -w \
                 net.ipv4.tcp_allowed_congestion_control='{allowed} {cc}'; or choose it for one \
                 program: iperf3 -C {cc})"
            );
        }
        Ok(Self { cc, ecn })
    }
}

pub fn check_available(cc: &str) -> Result<()> {
    let available = sysctl("net/ipv4/tcp_available_congestion_control")?;
    if !available.split(' ').any(|name| name == cc) {
        refuse!(
            "this kernel has no congestion control {cc:?}, only: {available} (try modprobe tcp_{cc})"
        );
    }
    Ok(())
}

/// Sets up the calling thread's new namespace, before it has interfaces.
pub fn prepare(tcp: Option<&TcpSettings>) -> Result<()> {
    // A host is usable at once, and is no router even if the machine is one.
    for setting in [
        "default/accept_dad",
        "all/accept_dad",
        "default/accept_ra",
        "all/forwarding",
        "default/disable_ipv6",
    ] {
        set_sysctl(&format!("net/ipv6/conf/{setting}"), "0")?;
    }
    set_sysctl("net/ipv4/ip_forward", "0")?;
    if let Some(tcp) = tcp {
        set_sysctl("net/ipv4/tcp_congestion_control", &tcp.cc)?;
        set_sysctl("net/ipv4/tcp_ecn", if tcp.ecn { "1" } else { "2" })?;
    }
    Ok(())
}

/// Brings the interface up, with an address and a default route for each gateway.
pub async fn connect<const N: usize>(
    netlink: &Handle,
    addresses: [IpAddr; N],
    gateways: [IpNet; N],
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
    let destination = destination.unwrap_or(IpNet::new(gateway, 0)?);
    let route = RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(destination.network(), destination.prefix_len())?
        .gateway(gateway)?;
    netlink
        .route()
        .add(route.build())
        .execute()
        .await
        .with_context(|| format!("cannot add a route via {gateway}"))
}
