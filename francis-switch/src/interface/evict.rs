//! Detaches another XDP program from an interface, and attaches it again later.

use std::os::fd::{AsFd, AsRawFd, RawFd};

use anyhow::{Context, Result, anyhow};
use aya::programs::{ProgramFd, loaded_programs};
use rtnetlink::packet_route::link::{LinkAttribute, LinkXdp};
use rtnetlink::{Handle, LinkUnspec};

use super::Interface;

const GENERIC_MODE: u32 = 1 << 1;
const NATIVE_MODE: u32 = 1 << 2;

/// A detached program, kept loaded by its descriptor.
pub struct Evicted {
    program: ProgramFd,
    interface: Interface,
}

impl Evicted {
    pub async fn take_off(netlink: &Handle, interface: &Interface, id: u32) -> Result<Self> {
        let name = &interface.name;
        let info = loaded_programs().flatten().find(|program| program.id() == id);
        let program = info.with_context(|| format!("the XDP program of {name} has gone"))?.fd()?;
        set(netlink, interface, -1).await.map_err(|error| {
            anyhow!("cannot detach XDP program {id} from {name}: {error} (stop the process that holds it)")
        })?;
        Ok(Self { program, interface: interface.clone() })
    }

    pub fn ifindex(&self) -> u32 {
        self.interface.index
    }

    pub async fn put_back(self, netlink: &Handle) -> Result<()> {
        set(netlink, &self.interface, self.program.as_fd().as_raw_fd())
            .await
            .with_context(|| format!("cannot put the XDP program of {} back", self.interface.name))
    }
}

async fn set(
    netlink: &Handle,
    interface: &Interface,
    program: RawFd,
) -> Result<(), rtnetlink::Error> {
    let mode = if interface.xdp_is_generic { GENERIC_MODE } else { NATIVE_MODE };
    let xdp = LinkAttribute::Xdp(vec![LinkXdp::Fd(program), LinkXdp::Flags(mode)]);
    let change = LinkUnspec::new_with_index(interface.index).append_extra_attribute(xdp);
    netlink.link().set(change.build()).execute().await
}
