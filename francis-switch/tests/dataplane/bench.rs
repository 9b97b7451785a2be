//! A switch on a bench: two host ports and three fabric ports, on veths that carry nothing.

use std::net::IpAddr;
use std::process::Command;

use aya::maps::{MapData, RingBuf};
use francis_common::drop::DropReason;
use francis_common::fabric::FabricHeader;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::metadata::{Kind, Metadata};
use francis_common::p4te::meter::Colour;
use francis_common::{Mac, Port, SwitchId};
use francis_control::balancing::Balancing;
use francis_control::config::link::LinkSettings;
use francis_control::config::units::Rate;
use francis_switch::dataplane::DataPlane;
use nix::sched::{CloneFlags, unshare};

pub const US: SwitchId = SwitchId(1);
/// Reached by all three fabric ports.
pub const FAR: SwitchId = SwitchId(2);
/// Reached by the first fabric port alone.
pub const NEAR: SwitchId = SwitchId(3);
pub const HOST: Port = Port(0);
pub const OTHER_HOST: Port = Port(1);
pub const UPLINKS: [Port; 3] = [Port(2), Port(3), Port(4)];
const PORTS: u16 = 5;
const XDP_PASS: u32 = 2;

pub fn our_mac(port: Port) -> [u8; 6] {
    [2, 0, 0, 0, 1, port.0 as u8]
}

pub fn their_mac(port: Port) -> [u8; 6] {
    [2, 0, 0, 0, 2, port.0 as u8]
}

/// What became of a frame.
#[derive(Debug, PartialEq)]
pub enum Fate {
    /// On a port, at once or through the link engine.
    Sent(Port, Vec<u8>),
    Punted(Kind),
    Dropped(DropReason),
}

pub struct Bench {
    pub plane: DataPlane,
    /// The metadata of the last frame that went to user space.
    pub meta: Option<Metadata>,
    /// The ring buffers of the link engine and of the daemon.
    rings: [RingBuf<MapData>; 2],
}

impl Bench {
    /// Moves the calling thread into a namespace of its own.
    pub fn new() -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("this test needs root: run sudo ./tests/run.sh");
        let mut plane = DataPlane::load(true, false, None, None).unwrap();
        plane.switch().id.set(US.0.into());
        plane.switch().tolerance.set(200_000);
        for port in (0..PORTS).map(Port) {
            let add =
                format!("link add name p{port} index {} type veth peer name q{port}", 100 + port.0);
            assert!(Command::new("ip").args(add.split(' ')).status().unwrap().success());
            plane
                .add_port(port, (100 + port.0).into(), Mac(our_mac(port)), UPLINKS.contains(&port))
                .unwrap();
            let link = LinkSettings { rate: Rate::UNLIMITED, ..Default::default() };
            plane.set_link(port, &link, &link);
            plane.set_live(port, true);
            let state = plane.switch().port(port);
            state.peer_mac.set(francis_common::ethernet::PackedMac::from(Mac(their_mac(port))).0);
        }

        for (id, v4, v6) in [
            (US, "10.1.0.0/16", "fd01::/16"),
            (FAR, "10.2.0.0/16", "fd02::/16"),
            (NEAR, "10.3.0.0/16", "fd03::/16"),
        ] {
            [v4, v6]
                .iter()
                .for_each(|prefix| plane.set_prefix(prefix.parse().unwrap(), Some(id)).unwrap());
        }
        plane.set_route(FAR, UPLINKS.into_iter().collect()).unwrap();
        plane.set_route(NEAR, UPLINKS[..1].iter().copied().collect()).unwrap();
        let hosts = [
            ("10.1.0.2", HOST),
            ("fd01::2", HOST),
            ("10.1.1.2", OTHER_HOST),
            ("10.1.0.1", DAEMON_PORT),
        ];
        for (address, port) in hosts {
            plane
                .set_host(
                    address.parse().unwrap(),
                    Some(HostEntry::new(port, Mac(their_mac(port)))),
                )
                .unwrap();
        }
        let rings = ["INTAKE", "PUNTS"].map(|name| plane.take_ring(name).unwrap());
        Self { plane, meta: None, rings }
    }

    /// With every link at 1 kbit/s.
    pub fn slow(balancing: &Balancing) -> Self {
        let (bench, links) = (
            Self::new(),
            [LinkSettings { rate: Rate::from_bits_per_second(1000), ..Default::default() };
                PORTS as usize],
        );
        (0..).map(Port).zip(&links).for_each(|(port, link)| bench.plane.set_link(port, link, link));
        bench.plane.set_balancing(balancing, &links, Default::default());
        bench
    }

    /// Queues full frames on a slow port until its meter has long shown `colour`.
    pub fn heat(&self, port: Port, colour: Colour) {
        let (state, now) = (self.plane.switch().port(port), francis_switch::time::now());
        for _ in 0..[0, 10, 50][colour as usize] {
            state.clock.admit(now, now, 1514).unwrap();
            state.monitor.meter(&state.clock, 1514);
        }
        assert_eq!(state.monitor.colour(&state.clock, now), colour);
    }

    /// Gives `frame` to `port`, and reads its fate from the counters, which must show exactly one.
    pub fn receive(&mut self, port: Port, frame: &[u8]) -> Fate {
        let counters = |plane: &DataPlane| {
            (0..PORTS).map(|port| plane.counters(Port(port)).unwrap()).collect::<Vec<_>>()
        };
        let before = counters(&self.plane);
        self.plane.switch().port(port).punt_slot.set(0);
        self.take_record();
        let (verdict, mut output) = self.plane.run((100 + port.0).into(), frame).unwrap();
        self.meta = None;
        if let Some((meta, frame)) = self.take_record() {
            (self.meta, output) = (Some(meta), frame);
        }
        let changes = counters(&self.plane)
            .into_iter()
            .zip(before)
            .map(|(after, before)| after.combine(&before, u64::wrapping_sub));
        // The kernel takes a control frame to the daemon's packet socket.
        let kind =
            self.meta.map(|meta| meta.kind).or((verdict == XDP_PASS).then_some(Kind::CONTROL));
        let (mut fates, mut received) = (Vec::new(), 0);
        for (port, change) in (0..).map(Port).zip(changes) {
            received += change.rx_frames;
            fates.extend((0..change.tx_frames).map(|_| Fate::Sent(port, output.clone())));
            fates.extend((0..change.to_daemon).map(|_| Fate::Punted(kind.unwrap())));
            for (&reason, count) in DropReason::ALL.iter().zip(change.drops) {
                fates.extend((0..count).map(|_| Fate::Dropped(reason)));
            }
        }
        assert_eq!((received, fates.len()), (1, 1), "{fates:?}");
        fates.remove(0)
    }

    /// Empties the ring buffers, and returns their last frame.
    pub fn take_record(&mut self) -> Option<(Metadata, Vec<u8>)> {
        let mut last = None;
        for ring in &mut self.rings {
            while let Some(record) = ring.next() {
                last = Metadata::split_record(&record).map(|(meta, frame)| (meta, frame.to_vec()));
            }
        }
        last
    }

    #[track_caller]
    pub fn port_taken(&mut self, port: Port, frame: &[u8]) -> Port {
        match self.receive(port, frame) {
            Fate::Sent(port, _) => port,
            other => panic!("{other:?}"),
        }
    }
}

/// The start of an IP packet from `source` to `destination`.
pub fn ip(
    source: &str,
    destination: &str,
    ttl: u8,
) -> etherparse::PacketBuilderStep<etherparse::IpHeaders> {
    match (source.parse().unwrap(), destination.parse().unwrap()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            etherparse::PacketBuilder::ipv4(from.octets(), to.octets(), ttl)
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            etherparse::PacketBuilder::ipv6(from.octets(), to.octets(), ttl)
        }
        _ => panic!("mixed families"),
    }
}

/// A datagram from the host on port 0.
pub fn udp(destination: &str, ttl: u8, source_port: u16, payload: usize) -> Vec<u8> {
    let (source, mut packet) =
        (if destination.contains(':') { "fd01::2" } else { "10.1.0.2" }, Vec::new());
    ip(source, destination, ttl).udp(source_port, 9).write(&mut packet, &vec![7; payload]).unwrap();
    packet
}

/// `packet` in a frame that arrives on `port` from a host, or with `header` from a switch.
pub fn arriving(port: Port, header: Option<FabricHeader>, packet: &[u8]) -> Vec<u8> {
    let ether_type = match (header, packet[0] >> 4) {
        (Some(_), _) => [0x88, 0xb5],
        (None, 6) => [0x86, 0xdd],
        (None, _) => [0x08, 0],
    };
    let header = header.map(FabricHeader::to_bytes);
    [
        &our_mac(port)[..],
        &their_mac(port),
        &ether_type,
        header.as_ref().map_or(&[], |bytes| bytes),
        packet,
    ]
    .concat()
}

/// The same frame as it would leave by `port`.
pub fn leaving(port: Port, header: Option<FabricHeader>, packet: &[u8]) -> Fate {
    Fate::Sent(
        port,
        [&their_mac(port)[..], &our_mac(port), &arriving(port, header, packet)[12..]].concat(),
    )
}
