//! The networks that the switch is compared with: five hops of kernel routing, or of a bare XDP
//! redirect, between hosts set up as a lab's are.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::DevMap;
use aya::programs::XdpMode;
use francis_common::Mac;
use francis_switch::dataplane::{OBJECT, program};
use francis_switch::interface::ethtool::Features;
use francis_switch::netns::Netns;
use ipnet::IpNet;

use super::HostPair;
use crate::lab::build::{VethEnd, add_veth, in_namespace};
use crate::lab::host::{self, set_up};
use crate::lab::uplink::Bucket;
use crate::machine::set_sysctl;

pub const HOPS: usize = 5;
const WEST: (&str, u32) = ("west", 60);
const EAST: (&str, u32) = ("east", 61);

/// Its namespaces have no names, so they go when this does, or when the process dies.
pub struct Chain {
    pub ends: HostPair,
    hops: Vec<Netns>,
    programs: Vec<Ebpf>,
}

/// What the hosts' interfaces offload.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Offloads {
    /// As a lab's hosts: no checksums and so no segmentation. Every frame has its size on a wire.
    Lab,
    /// As a new veth: TCP's packets of up to 64 kB cross every hop whole, with no checksum.
    Stock,
}

impl Chain {
    pub fn routed() -> Result<Self> {
        Self::routed_with(Offloads::Lab)
    }

    /// Cable `i` has the subnet `10.0.i.0/24`, with `.1` at its west end and `.2` at its east end.
    pub fn routed_with(offloads: Offloads) -> Result<Self> {
        let hosts = [(address(0, 1), address(0, 2)), (address(HOPS, 2), address(HOPS, 1))];
        let chain = Self::cabled(hosts, offloads)?;
        for (hop, space) in chain.hops.iter().enumerate() {
            in_namespace(space, async |netlink| {
                set_sysctl("net/ipv4/ip_forward", "1")?;
                netlink.address().add(WEST.1, address(hop, 2), 24).execute().await?;
                netlink.address().add(EAST.1, address(hop + 1, 1), 24).execute().await?;
                host::add_route(netlink, None, address(hop + 1, 2)).await?;
                host::add_route(netlink, Some(IpNet::new(chain.ends.from, 32)?), address(hop, 1))
                    .await
            })?;
        }
        Ok(chain)
    }

    /// Puts a token bucket on both ends of each link between hops. All figures are in bytes.
    pub fn shape(&self, rate: u64, burst: u64, limit: u64) -> Result<()> {
        for (hop, space) in self.hops.iter().enumerate() {
            let inner = [(hop > 0, WEST.1), (hop + 1 < HOPS, EAST.1)];
            for (_, index) in inner.into_iter().filter(|&(is_inner, _)| is_inner) {
                let bucket = Bucket { rate, burst, limit };
                in_namespace(space, async |netlink| bucket.install(netlink, index).await)?;
            }
        }
        Ok(())
    }

    /// The hops are a wire, so the hosts share a subnet.
    pub fn bare_xdp() -> Result<Self> {
        let hosts = [(address(0, 1), address(0, 2)), (address(0, 2), address(0, 1))];
        let mut chain = Self::cabled(hosts, Offloads::Lab)?;
        for space in &chain.hops {
            chain.programs.push(space.run(|| {
                let mut ebpf = Ebpf::load(OBJECT)?;
                let mut egress =
                    DevMap::try_from(ebpf.map_mut("EGRESS").context("no EGRESS map")?)?;
                egress.set(WEST.1, EAST.1, None, 0)?;
                egress.set(EAST.1, WEST.1, None, 0)?;
                let redirect = program(&mut ebpf, "bare_redirect")?;
                redirect.load()?;
                redirect.attach_to_if_index(WEST.1, XdpMode::Driver)?;
                redirect.attach_to_if_index(EAST.1, XdpMode::Driver)?;
                Ok(ebpf)
            })?);
        }
        Ok(chain)
    }

    /// `hosts` has each one's address and its gateway's.
    fn cabled(hosts: [(IpAddr, IpAddr); 2], offloads: Offloads) -> Result<Self> {
        let spaces = (0..HOPS + 2).map(|_| Netns::new()).collect::<Result<Vec<_>>>()?;
        for space in &spaces {
            space.run(|| host::prepare(None))?;
        }
        for (cable, pair) in spaces.windows(2).enumerate() {
            let end = |is_host, side, at_hop| {
                let (name, index): (&str, u32) =
                    if is_host { (host::INTERFACE, host::IFINDEX) } else { at_hop };
                VethEnd { name: name.into(), index, mac: mac(cable, side), mtu: 1500 }
            };
            let (west, east) = (end(cable == 0, 1, EAST), end(cable == HOPS, 2, WEST));
            in_namespace(&pair[0], async |netlink| {
                add_veth(netlink, &west, &east, &pair[1]).await
            })?;
        }
        let mut hops = spaces;
        let (receiver, sender) = (hops.remove(HOPS + 1), hops.remove(0));
        for space in &hops {
            in_namespace(space, async |netlink| {
                set_up(netlink, WEST.0, true).await?;
                set_up(netlink, EAST.0, true).await
            })?;
        }
        for (space, (address, gateway)) in [&sender, &receiver].into_iter().zip(hosts) {
            in_namespace(space, async |netlink| {
                let stock = Features::of(host::INTERFACE)?;
                host::connect(netlink, [address], [IpNet::new(gateway, 24)?]).await?;
                if offloads == Offloads::Stock { stock.apply(host::INTERFACE) } else { Ok(()) }
            })?;
        }
        let ends = HostPair { sender, receiver, from: hosts[0].0, to: hosts[1].0 };
        Ok(Self { ends, hops, programs: Vec::new() })
    }
}

fn address(cable: usize, side: u8) -> IpAddr {
    Ipv4Addr::new(10, 0, cable as u8, side).into()
}

fn mac(cable: usize, side: u8) -> Mac {
    Mac([2, 0, 0, 0, cable as u8, side])
}

#[cfg(test)]
mod tests {
    use std::io::{self, Read};
    use std::net::{TcpListener, TcpStream};

    use francis_switch::interface;

    use super::*;

    #[test]
    fn only_stock_offloads_carry_packets_larger_than_a_frame() {
        const BYTES: u64 = 3_000_000;
        let packets = |offloads| {
            let Chain { ends, hops, .. } = &Chain::routed_with(offloads).expect("this needs root");
            let listener = ends.receiver.run(|| Ok(TcpListener::bind((ends.to, 0))?)).unwrap();
            let address = listener.local_addr().unwrap();
            let mut stream = ends.sender.run(|| Ok(TcpStream::connect(address)?)).unwrap();
            std::thread::spawn(move || io::copy(&mut io::repeat(0).take(BYTES), &mut stream));
            let received = io::copy(&mut listener.accept().unwrap().0, &mut io::sink());
            assert_eq!(received.unwrap(), BYTES);
            let interfaces = in_namespace(&hops[HOPS - 1], interface::list).unwrap();
            interfaces.iter().find(|interface| interface.index == WEST.1).unwrap().rx_frames
        };
        assert!(packets(Offloads::Lab) >= BYTES / 1500);
        assert!(packets(Offloads::Stock) < BYTES / 1500);
    }
}
