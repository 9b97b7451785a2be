//! The veth pair on which a switch copies multicast frames. It is in a namespace with no name, so the
//! machine never sees it, and it goes when the daemon does, however that ends.

use anyhow::{Context, Result};

use super::private::add_private_pair;
use super::{list, with_netlink};
use crate::netns::Netns;

const ENDS: [(&str, u32); 2] = [("first", 10), ("rest", 11)];

pub struct RecirculationPort {
    pub space: Netns,
}

impl RecirculationPort {
    pub const INDICES: [u32; 2] = [ENDS[0].1, ENDS[1].1];

    pub fn create() -> Result<Self> {
        let space = Netns::new()?;
        space
            .run(|| add_private_pair(ENDS))
            .context("cannot make the veth pair that multicast needs")?;
        Ok(Self { space })
    }

    /// The copies that its rings have had no room for.
    pub fn overflows(&self) -> Result<u64> {
        Ok(self.space.run(|| with_netlink(list))?.iter().map(|end| end.tx_dropped).sum())
    }
}
