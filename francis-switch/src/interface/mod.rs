//! The network interfaces under a switch's ports.

pub mod ethtool;
mod evict;
pub(crate) mod private;
pub(crate) mod recirc;
pub(crate) mod takeover;

use anyhow::{Context, Result};
use francis_common::Mac;
use futures_util::TryStreamExt;
use rtnetlink::Handle;
use rtnetlink::packet_route::link::{
    InfoData, InfoKind, InfoVxlan, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
    LinkXdp,
};

/// An interface as the kernel last described it.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    /// `None` unless it is Ethernet.
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub is_up: bool,
    pub has_carrier: bool,
    pub all_multicast: bool,
    pub is_veth: bool,
    pub is_bond: bool,
    /// The bridge or bond that it belongs to.
    pub controller: Option<u32>,
    /// The interface that it is stacked on, as a VLAN or a tunnel is.
    pub parent: Option<u32>,
    /// Whether it is a VLAN or a macvlan on an interface of another namespace.
    pub has_foreign_parent: bool,
    pub xdp_program: Option<u32>,
    pub xdp_is_generic: bool,
    pub rx_frames: u64,
    pub tx_frames: u64,
    pub tx_dropped: u64,
}

impl Interface {
    /// Whether frames reach `upper` through this interface.
    pub(crate) fn carries(&self, upper: &Self) -> bool {
        self.controller == Some(upper.index) || upper.parent == Some(self.index)
    }
}

/// The interfaces among `all` that those with the indexes `uppers` are bonded from or stacked on,
/// at any depth.
pub(crate) fn beneath<'a>(all: &'a [Interface], uppers: &[u32]) -> Vec<&'a Interface> {
    let mut found: Vec<&Interface> = all.iter().filter(|it| uppers.contains(&it.index)).collect();
    let start = found.len();
    while let Some(lower) = all.iter().find(|lower| {
        found.iter().all(|known| known.index != lower.index)
            && found.iter().any(|upper| lower.carries(upper))
    }) {
        found.push(lower);
    }
    found.split_off(start)
}

impl From<&LinkMessage> for Interface {
    fn from(message: &LinkMessage) -> Self {
        let flags = message.header.flags;
        let mut interface = Self {
            index: message.header.index,
            is_up: flags.contains(LinkFlags::Up),
            has_carrier: flags.contains(LinkFlags::Up | LinkFlags::LowerUp),
            all_multicast: flags.contains(LinkFlags::Allmulti),
            ..Self::default()
        };
        let (mut parent_is_elsewhere, mut is_stacked) = (false, false);
        for attribute in &message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => interface.name.clone_from(name),
                LinkAttribute::Mtu(mtu) => interface.mtu = *mtu,
                LinkAttribute::Controller(index) => interface.controller = Some(*index),
                LinkAttribute::Link(index) => interface.parent = Some(*index),
                LinkAttribute::LinkNetNsId(_) => parent_is_elsewhere = true,
                LinkAttribute::Address(bytes)
                    if message.header.link_layer_type == LinkLayerType::Ether =>
                {
                    interface.mac = bytes.as_slice().try_into().ok().map(Mac);
                }
                LinkAttribute::LinkInfo(info) => {
                    let is = |kind| info.contains(&LinkInfo::Kind(kind));
                    (interface.is_veth, interface.is_bond) =
                        (is(InfoKind::Veth), is(InfoKind::Bond));
                    is_stacked = is(InfoKind::Vlan) || is(InfoKind::MacVlan);
                    interface.parent = info.iter().find_map(underlay).or(interface.parent);
                }
                LinkAttribute::Xdp(items) => {
                    interface.xdp_is_generic =
                        items.iter().any(|item| matches!(item, LinkXdp::SkbProgId(_)));
                    interface.xdp_program = items.iter().find_map(|item| match item {
                        LinkXdp::ProgId(id) | LinkXdp::HwProgId(id) => Some(*id),
                        _ => None,
                    });
                }
                LinkAttribute::Stats64(stats) => {
                    (interface.rx_frames, interface.tx_frames, interface.tx_dropped) =
                        (stats.rx_packets, stats.tx_packets, stats.tx_dropped);
                }
                _ => {}
            }
        }
        interface.parent.take_if(|_| parent_is_elsewhere || interface.is_veth);
        interface.has_foreign_parent = is_stacked && parent_is_elsewhere;
        interface
    }
}

/// The interface that a VXLAN tunnel is bound to.
fn underlay(info: &LinkInfo) -> Option<u32> {
    let LinkInfo::Data(InfoData::Vxlan(settings)) = info else { return None };
    settings.iter().find_map(|setting| match setting {
        InfoVxlan::Link(index) => Some(*index),
        _ => None,
    })
}

/// Every interface of the handle's namespace.
pub async fn list(netlink: &Handle) -> Result<Vec<Interface>> {
    let messages = netlink.link().get().execute();
    messages
        .map_ok(|message| Interface::from(&message))
        .try_collect()
        .await
        .context("cannot list interfaces")
}

/// Runs `work` with a netlink connection to the calling thread's namespace.
pub fn with_netlink<T>(work: impl AsyncFnOnce(&Handle) -> Result<T>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (connection, handle, _) = rtnetlink::new_connection().context("cannot open netlink")?;
        tokio::spawn(connection);
        work(&handle).await
    })
}
