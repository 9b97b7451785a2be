//! Raw frames on a host's interface.

use std::io::Read;
use std::os::fd::AsRawFd;
use std::time::Duration;

use francis_switch::netns::Netns;
use socket2::{Domain, Protocol, Socket, Type};

use super::Lab;

pub struct Wire {
    socket: Socket,
    pub mac: [u8; 6],
}

impl Wire {
    pub fn open(namespace: &Netns, interface: &str) -> Self {
        let all = (libc::ETH_P_ALL as u16).to_be();
        let open = || {
            let socket =
                Socket::new(Domain::PACKET, Type::RAW, Some(Protocol::from(i32::from(all))))?;
            let index = nix::net::if_::if_nametoindex(interface)? as i32;
            // SAFETY: zeros are a valid address, and the pointer is to a live one of the size given.
            let bound = unsafe {
                let address = libc::sockaddr_ll {
                    sll_family: libc::AF_PACKET as u16,
                    sll_protocol: all,
                    sll_ifindex: index,
                    ..std::mem::zeroed()
                };
                libc::bind(
                    socket.as_raw_fd(),
                    (&raw const address).cast(),
                    size_of_val(&address) as u32,
                )
            };
            assert_eq!(bound, 0);
            socket.set_read_timeout(Some(Duration::from_millis(300)))?;
            let mac = nix::ifaddrs::getifaddrs()?.filter(|entry| entry.interface_name == interface);
            let mac = mac.filter_map(|entry| entry.address?.as_link_addr()?.addr()).next().unwrap();
            Ok(Self { socket, mac })
        };
        namespace.run(open).unwrap()
    }

    pub fn send(&self, frame: &[u8]) {
        self.socket.send(frame).unwrap();
    }

    /// The frames that others have sent here, once no more come.
    pub fn frames(&self) -> Vec<Vec<u8>> {
        let mut buffer = vec![0; 65_536];
        let all = std::iter::from_fn(|| {
            (&self.socket).read(&mut buffer).ok().map(|length| buffer[..length].to_vec())
        });
        all.filter(|frame| frame[6..12] != self.mac).collect()
    }
}

impl Lab {
    pub fn wire(&self, host: &str) -> Wire {
        Wire::open(&self.namespace(host), "eth0")
    }

    /// The Ethernet address of the switch port that `host` hangs on.
    pub fn gateway_mac(&self, host: &str) -> [u8; 6] {
        let switch = self.node(host)["switch"].as_str().unwrap().to_owned();
        Wire::open(
            &self.namespace(&switch),
            self.port(&switch, host)["interface"].as_str().unwrap(),
        )
        .mac
    }
}
