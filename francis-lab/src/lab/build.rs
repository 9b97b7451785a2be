//! Making a plan's namespaces and cables.

use std::collections::BTreeMap;
use std::fs;
use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result, ensure};
use francis_common::Mac;
use francis_switch::interface::{ethtool, with_netlink};
use francis_switch::netns::Netns;
use nix::mount::{MsFlags, mount};
use rtnetlink::packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute};
use rtnetlink::{Handle, LinkMessageBuilder, LinkUnspec, LinkVeth};

use super::host::{self, AllowedCcGuard, set_up};
use super::{
    Cable, End, Lab, Node, Plan, PortId, mounts, namespaces, plan, tcp, teardown, tunnels, uplink,
};
use crate::machine::set_sysctl;

pub fn mount_pins(lab: &Lab) -> Result<()> {
    fs::create_dir(lab.pins())?;
    mount(Some("bpf"), &lab.pins(), Some("bpf"), MsFlags::empty(), Some("mode=700"))
        .context("cannot mount a BPF file system")
}

/// Builds everything but the daemons, and gives up soon after `is_wanted` turns false.
pub fn build(lab: &Lab, plan: &Plan, is_wanted: impl Fn() -> bool) -> Result<()> {
    let nodes: Vec<Node> = plan.nodes().filter(|&node| plan.is_local(node)).collect();
    let names: Vec<String> =
        nodes.iter().map(|&node| lab.namespace_name(plan.name(node))).collect();
    for name in &names {
        ensure!(
            !namespaces::path(name).exists(),
            "the namespace {name} exists, and is not this lab's"
        );
    }
    teardown::record(lab, &names)?;
    mounts::prepare(lab, plan)?;
    namespaces::prepare()?;

    let check = || if is_wanted() { Ok(()) } else { Err(anyhow::anyhow!("interrupted")) };
    let mut spaces = BTreeMap::new();
    for (&node, name) in nodes.iter().zip(&names) {
        check()?;
        let space = namespaces::create(name)?;
        let _guard = AllowedCcGuard::take(&plan.tcp.cc)?;
        space.run(|| match node {
            Node::Switch(_) if !plan.has_ipv6 => Ok(()),
            // The kernel of a switch's namespace must stay silent: the switch is the XDP program.
            Node::Switch(_) => set_sysctl("net/ipv6/conf/default/disable_ipv6", "1"),
            Node::Host(_) if plan.dilation.is_none() => host::prepare(Some(&plan.tcp)),
            Node::Host(host) => {
                host::prepare(Some(&plan.tcp))?;
                tcp::dilate_timers(plan.dilation)?;
                uplink::limit_flows(
                    &plan.dilation.link_on_wall(&plan.cables[host].reverse),
                    plan.tolerance,
                )
            }
        })?;
        spaces.insert(node, space);
    }
    for (index, cable) in plan.cables.iter().enumerate() {
        check()?;
        let [a, b] = veth_ends(cable, plan.overhead());
        match [Node::Switch(cable.a.switch), cable.b.node()].map(|node| spaces.get(&node)) {
            [Some(near), Some(far)] => {
                in_namespace(near, async |netlink| add_veth(netlink, &a, &b, far).await)?
            }
            [Some(near), None] => add_cut_link(near, &a, index)?,
            [None, Some(near)] => add_cut_link(near, &b, index)?,
            [None, None] => {}
        }
    }
    for switch in plan.local_switches() {
        check()?;
        in_namespace(&spaces[&Node::Switch(switch)], async |netlink| {
            for interface in plan.ports(switch).map(PortId::interface) {
                set_up(netlink, &interface, true).await?;
                ethtool::suit_xdp(&interface)?;
            }
            set_up(netlink, "lo", true).await
        })?;
    }
    for index in plan.local_hosts() {
        check()?;
        let (space, cable) = (&spaces[&Node::Host(index)], &plan.cables[index]);
        in_namespace(space, async |netlink| {
            uplink::shape(netlink, &plan.dilation.link_on_wall(&cable.reverse), plan.tolerance)
                .await?;
            let addresses = plan.in_use(plan::addresses(Node::Host(index)));
            host::connect(netlink, addresses, plan::gateways(index)).await?;
            if let Some(time) = plan.tcp.rto_min {
                for gateway in plan.in_use(plan::gateways(index)) {
                    host::set_rto_min(netlink, gateway.addr(), plan.dilation.to_wall(time.0))
                        .await?;
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Joins a switch's port to the tunnel of its cable.
fn add_cut_link(space: &Netns, port: &VethEnd, cable: usize) -> Result<()> {
    let ((name, index), tunnels) = (tunnels::veth(cable), tunnels::namespace()?);
    // A bridge keeps a frame that is for its own port's address, so no switch has this one.
    let far = VethEnd { name, index, mac: Mac([0x02, 0xfc, 2, 0, 0, 0]), mtu: port.mtu };
    in_namespace(space, async |netlink| add_veth(netlink, port, &far, &tunnels).await)?;
    in_namespace(&tunnels, async |netlink| tunnels::join(netlink, cable).await)
}

pub fn in_namespace<T: Send>(
    space: &Netns,
    work: impl AsyncFnOnce(&Handle) -> Result<T> + Send,
) -> Result<T> {
    space.run(|| with_netlink(work))
}

/// One end of a veth pair.
pub struct VethEnd {
    pub name: String,
    /// The two ends' must differ: if not, the kernel reports a change of carrier up to 1 s late.
    pub index: u32,
    pub mac: Mac,
    pub mtu: u32,
}

fn veth_ends(cable: &Cable, overhead: u32) -> [VethEnd; 2] {
    let header = if matches!(cable.b, End::Switch(_)) { overhead } else { 0 };
    let mtu = u32::from(cable.settings.mtu.bytes()) + header;
    let at_switch = |port_id: PortId, base: u32| VethEnd {
        name: port_id.interface(),
        index: base + u32::from(port_id.port),
        mac: mac(End::Switch(port_id)),
        mtu,
    };
    let b = match cable.b {
        End::Switch(port_id) => at_switch(port_id, 200),
        End::Host(_) => {
            VethEnd { name: host::INTERFACE.into(), index: host::IFINDEX, mac: mac(cable.b), mtu }
        }
    };
    [at_switch(cable.a, 100), b]
}

pub fn mac(end: End) -> Mac {
    let (kind, node, port) = match end {
        End::Host(host) => (0, host, 0),
        End::Switch(port_id) => (1, port_id.switch, port_id.port as u8),
    };
    let [high, low] = (node as u16).to_be_bytes();
    Mac([0x02, 0xfc, kind, high, low, port])
}

/// Creates a veth pair with `near` in the connection's namespace and `far` in `far_space`.
pub async fn add_veth(
    netlink: &Handle,
    near: &VethEnd,
    far: &VethEnd,
    far_space: &Netns,
) -> Result<()> {
    fn describe<T>(link: LinkMessageBuilder<T>, end: &VethEnd) -> LinkMessageBuilder<T> {
        // One queue keeps a link's frames in order, whichever CPU sends them.
        link.name(&end.name)
            .index(end.index)
            .address(end.mac.0.to_vec())
            .mtu(end.mtu)
            .append_extra_attribute(LinkAttribute::NumRxQueues(1))
            .append_extra_attribute(LinkAttribute::NumTxQueues(1))
    }
    let peer = describe(LinkMessageBuilder::<LinkUnspec>::new(), far)
        .setns_by_fd(far_space.as_fd().as_raw_fd());
    let pair = describe(LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth), near)
        .set_info_data(InfoData::Veth(InfoVeth::Peer(peer.build())));
    netlink.link().add(pair.build()).execute().await.context("cannot create a veth pair")
}
