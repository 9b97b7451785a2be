//! Veth pairs that only francis uses, in a namespace of their own.

use anyhow::Result;
use rtnetlink::packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute};
use rtnetlink::{LinkMessageBuilder, LinkUnspec, LinkVeth};

use super::with_netlink;

/// The most that XDP allows a veth.
const MTU: u32 = 3500;

/// Adds a pair to the calling thread's namespace, and brings it up. Each end is a name and an index.
pub fn add_private_pair(ends: [(&str, u32); 2]) -> Result<()> {
    fn describe<T>(
        link: LinkMessageBuilder<T>,
        (name, index): (&str, u32),
    ) -> LinkMessageBuilder<T> {
        let link = link.name(name).index(index).mtu(MTU);
        link.append_extra_attribute(LinkAttribute::NumRxQueues(1))
            .append_extra_attribute(LinkAttribute::NumTxQueues(1))
    }
    // The namespace's kernel must send nothing, since every frame there is taken for one of ours.
    let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
    with_netlink(async |netlink| {
        let peer = describe(LinkMessageBuilder::<LinkUnspec>::new(), ends[1]).build();
        let pair =
            describe(LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth), ends[0]);
        let pair = pair.set_info_data(InfoData::Veth(InfoVeth::Peer(peer)));
        netlink.link().add(pair.build()).execute().await?;
        for (_, index) in ends {
            netlink.link().set(LinkUnspec::new_with_index(index).up().build()).execute().await?;
        }
        Ok(())
    })
}
