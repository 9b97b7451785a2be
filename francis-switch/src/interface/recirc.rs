//! The veth pair on which a switch copies multicast frames. It is in a namespace with no name, so the
//! machine never sees it, and it goes when the daemon does, however that ends.

use anyhow::{Context, Result};
use rtnetlink::packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute};
use rtnetlink::{LinkMessageBuilder, LinkUnspec, LinkVeth};

use super::{Interface, list, with_netlink};
use crate::netns::Netns;

const ENDS: [(&str, u32); 2] = [("first", 10), ("rest", 11)];
/// The most that XDP allows a veth.
const MTU: u32 = 3500;

pub struct RecirculationPort {
    pub space: Netns,
    /// The end on which copies leave for their ports.
    pub first: Interface,
}

impl RecirculationPort {
    pub const INDICES: [u32; 2] = [ENDS[0].1, ENDS[1].1];

    pub fn create() -> Result<Self> {
        fn describe<T>(
            link: LinkMessageBuilder<T>,
            (name, index): (&str, u32),
        ) -> LinkMessageBuilder<T> {
            let link = link.name(name).index(index).mtu(MTU);
            link.append_extra_attribute(LinkAttribute::NumRxQueues(1))
                .append_extra_attribute(LinkAttribute::NumTxQueues(1))
        }
        let space = Netns::new()?;
        let build = || {
            // Its kernel must send nothing, since every frame there is taken for a copy.
            let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
            with_netlink(async |netlink| {
                let peer = describe(LinkMessageBuilder::<LinkUnspec>::new(), ENDS[1]).build();
                let pair = describe(
                    LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth),
                    ENDS[0],
                );
                netlink
                    .link()
                    .add(pair.set_info_data(InfoData::Veth(InfoVeth::Peer(peer))).build())
                    .execute()
                    .await?;
                for index in Self::INDICES {
                    netlink
                        .link()
                        .set(LinkUnspec::new_with_index(index).up().build())
                        .execute()
                        .await?;
                }
                Ok(())
            })
        };
        space.run(build).context("cannot make the veth pair that multicast needs")?;
        Ok(Self {
            space,
            first: Interface { name: ENDS[0].0.into(), index: ENDS[0].1, ..Interface::default() },
        })
    }

    /// The copies that its rings have had no room for.
    pub fn overflows(&self) -> Result<u64> {
        Ok(self.space.run(|| with_netlink(list))?.iter().map(|end| end.tx_dropped).sum())
    }
}
