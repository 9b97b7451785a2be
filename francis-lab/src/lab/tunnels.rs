//! The *cut links*, which join switches on two machines.
//!
//! The switch's port is an ordinary veth, so the switch keeps native XDP. The far end of that veth is
//! in one namespace for all tunnels, where a bridge joins it to a VXLAN device. Only the devices' UDP
//! socket is in the machine's own namespace.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result};
use francis_switch::interface::{self, ethtool, with_netlink};
use francis_switch::netns::Netns;
use rtnetlink::packet_route::link::VxlanDf;
use rtnetlink::{Handle, LinkBridge, LinkUnspec, LinkVxlan};

use super::{Plan, namespaces};
use crate::machine::{has_ipv6, set_sysctl};

/// A part has `/run/netns` to itself, so the name needs nothing of the lab's.
const NAMESPACE: &str = "francis-tunnels";
pub const UDP_PORT: u16 = 4789;
/// The interface index of the veth of cable 0. It is above those that the kernel gives the others.
const FIRST_INDEX: u32 = 1 << 24;

pub fn create_namespace() -> Result<Netns> {
    namespaces::prepare()?;
    let space = namespaces::create(NAMESPACE)?;
    if has_ipv6() {
        space.run(|| set_sysctl("net/ipv6/conf/default/disable_ipv6", "1"))?;
    }
    Ok(space)
}

pub fn namespace() -> Result<Netns> {
    Netns::open(&namespaces::path(NAMESPACE))
}

/// The name and the index of the veth that leads to a cut link's switch.
pub fn veth(cable: usize) -> (String, u32) {
    (format!("veth{cable}"), FIRST_INDEX + cable as u32)
}

pub fn vxlan_name(cable: usize) -> String {
    format!("vxlan{cable}")
}

/// The bytes that VXLAN adds to a packet: its Ethernet header, and the outer IP, UDP and VXLAN headers.
pub fn overhead(underlay: IpAddr) -> u32 {
    if underlay.is_ipv4() { 50 } else { 70 }
}

/// One end of a tunnel.
pub struct Vxlan {
    pub name: String,
    pub id: u32,
    pub local: IpAddr,
    pub remote: IpAddr,
    pub mtu: u32,
}

/// Makes devices in `space` that send from the calling thread's namespace.
pub fn add_vxlans(space: &Netns, devices: &[Vxlan]) -> Result<()> {
    with_netlink(async |netlink| {
        for Vxlan { name, id, local, remote, mtu } in devices {
            // With one source port, the real network keeps the link's frames on one path, in order.
            let source = 49_152 + (id % 16_000) as u16;
            let device = LinkVxlan::new(name, *id).port(UDP_PORT).port_range(source, source + 1);
            let device = match (*local, *remote) {
                (IpAddr::V4(local), IpAddr::V4(remote)) => device.local(local).remote(remote),
                (IpAddr::V6(local), IpAddr::V6(remote)) => device.local6(local).remote6(remote),
                _ => anyhow::bail!("{local} cannot reach {remote} (choose with --underlay)"),
            };
            let device = device.learning(false).df(VxlanDf::Set).mtu(*mtu).up();
            let device = device.setns_by_fd(space.as_fd().as_raw_fd()).build();
            netlink.link().add(device).execute().await.with_context(|| {
                format!("cannot make a VXLAN device on UDP port {UDP_PORT} (try modprobe vxlan)")
            })?;
        }
        Ok(())
    })
}

/// Bridges a cut link's veth and its VXLAN device. `netlink` is in the tunnels' namespace.
pub async fn join(netlink: &Handle, cable: usize) -> Result<()> {
    let ((veth, index), name) = (veth(cable), format!("bridge{cable}"));
    let bridge = index + FIRST_INDEX;
    // A bridge that snoops sends IGMP reports of its own.
    let device = LinkBridge::new(&name).index(bridge).mcast_snooping(false).up().build();
    let added = netlink.link().add(device).execute().await;
    added.context("cannot make a bridge (try modprobe bridge)")?;
    for port in [&veth, &vxlan_name(cable)] {
        let change = LinkUnspec::new_with_name(port).controller(bridge).up().build();
        let changed = netlink.link().set(change).execute().await;
        changed.with_context(|| format!("cannot add {port} to its bridge"))?;
    }
    ethtool::suit_xdp(&veth)
}

/// For each other part, the frames that the cut links have sent to it, and have received from it.
pub async fn count(netlink: &Handle, plan: &Plan) -> Result<BTreeMap<usize, [u64; 2]>> {
    let all = interface::list(netlink).await?;
    let devices = BTreeMap::from_iter(all.iter().map(|device| (&device.name, device)));
    let mut counts = BTreeMap::<usize, [u64; 2]>::new();
    for (cable, peer) in plan.own_cut_cables() {
        let device = devices.get(&vxlan_name(cable)).context("a tunnel has gone")?;
        let [sent, received] = counts.entry(peer).or_default();
        *sent += device.tx_frames + device.tx_dropped;
        *received += device.rx_frames;
    }
    Ok(counts)
}
