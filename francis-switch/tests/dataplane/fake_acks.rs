//! Rate control: who earns a fake ACK, and what a sender's switch makes of it.

use etherparse::{NetSlice, SlicedPacket, TcpHeader, TcpOptionElement, TransportSlice};
use francis_common::drop::DropReason;
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::metadata::{Kind, Metadata};
use francis_common::p4te::meter::Colour::{Green, Red, Yellow};
use francis_control::balancing::{Balancer, Balancing};

use crate::bench::Fate::{Dropped, Sent};
use crate::bench::*;

const UPLINK: francis_common::Port = UPLINKS[0];
const MSS: u32 = 1000;
const PEER_START: u32 = 5000;

fn flagged(to: francis_common::SwitchId, flags: Flags) -> Option<FabricHeader> {
    let mut header = FabricHeader::new(NEAR, to, 5);
    header.flags = flags;
    Some(header)
}

#[test]
fn only_an_unsafe_flow_at_a_congested_port_is_slowed_and_only_a_green_path_released() {
    const ELIGIBLE: Flags = Flags::ELIGIBLE;
    const HOPEFUL: Flags = Flags::ELIGIBLE.with(Flags::ALL_GREEN);
    const NONE: Flags = Flags::NONE;
    // The port's colour, whether its queue is deep, whether the class has used up its safe rate,
    // whether this is the last switch, and the flags; then the fake ACK, and the flags that go on.
    let table = [
        (Red, true, true, false, HOPEFUL, Flags::DECREASE, NONE),
        (Red, true, true, true, ELIGIBLE, Flags::DECREASE, NONE),
        (Red, true, true, false, NONE, NONE, NONE),
        (Red, true, false, false, HOPEFUL, NONE, ELIGIBLE),
        (Red, false, true, false, HOPEFUL, NONE, ELIGIBLE),
        (Yellow, false, true, false, HOPEFUL, NONE, ELIGIBLE),
        (Yellow, false, true, true, HOPEFUL, NONE, NONE),
        (Green, false, true, false, HOPEFUL, NONE, HOPEFUL),
        (Green, false, true, true, HOPEFUL, Flags::INCREASE, NONE),
        (Green, false, true, true, ELIGIBLE, NONE, NONE),
    ];
    for row @ (colour, is_deep, is_unsafe, is_last, flags, fake_ack, onward) in table {
        let mut bench = Bench::slow(&Balancing { delta: "2".parse().ok(), ..Default::default() });
        let (port, to, address) =
            if is_last { (OTHER_HOST, US, "10.1.1.2") } else { (UPLINK, NEAR, "10.3.0.2") };
        bench.heat(port, colour);
        let switch = bench.plane.switch().clone();
        switch.port(port).monitor.delta.set(if is_deep { 1 } else { u64::MAX / 8 });
        let (arrival, slow) = (
            &switch.port(UPLINKS[1]).monitor,
            francis_common::clock::ByteTime::at_rate(Some(1000)),
        );
        while is_unsafe
            && arrival.is_safe(Flags::NONE.class(), slow, francis_switch::time::now(), 10)
        {}

        let frame = arriving(UPLINKS[1], flagged(to, flags), &udp(address, 9, 1, 100));
        let Sent(_, sent) = bench.receive(UPLINKS[1], &frame) else { panic!("{row:?}") };
        assert_eq!(bench.meta.unwrap().detail, u32::from(fake_ack.0), "{row:?}");
        assert!(is_last || sent[15] & !1 == onward.0, "{row:?}: {:#b}", sent[15]);
    }
}

/// A connection from the host on port 0 to one on a neighbouring switch, seen by the sender's switch.
struct Connection {
    bench: Bench,
    addresses: [&'static str; 2],
    port: u16,
    start: u32,
    /// Bytes sent so far.
    sent: u32,
    last_data: Vec<u8>,
}

impl Connection {
    fn new(addresses: [&'static str; 2], start: u32) -> Self {
        let bench = Bench::new();
        bench.plane.set_balancing(
            &Balancing { rate_window: Some(3 * MSS), ..Default::default() },
            &[],
            Default::default(),
        );
        Self { bench, addresses, port: 40_000, start, sent: 0, last_data: Vec::new() }
    }

    fn open(scales: [Option<u8>; 2], addresses: [&'static str; 2], start: u32) -> Self {
        let mut connection = Self::new(addresses, start);
        connection.syn(true, scales[0]);
        connection.syn(false, scales[1]);
        connection
    }

    fn packet(&self, is_outgoing: bool, header: TcpHeader, payload: u32) -> Vec<u8> {
        let ([local, remote], mut packet) = (self.addresses, Vec::new());
        let ip = if is_outgoing { ip(local, remote, 64) } else { ip(remote, local, 64) };
        ip.tcp_header(header).write(&mut packet, &vec![1; payload as usize]).unwrap();
        packet
    }

    fn incoming(&self, acked: u32, window: u16) -> TcpHeader {
        let mut header = TcpHeader::new(80, self.port, PEER_START + 1, window);
        (header.ack, header.acknowledgment_number) = (true, self.start.wrapping_add(1 + acked));
        header
    }

    fn syn(&mut self, is_outgoing: bool, scale: Option<u8>) {
        let mut header = if is_outgoing {
            TcpHeader::new(self.port, 80, self.start, 64_000)
        } else {
            self.incoming(0, 64_000)
        };
        header.syn = true;
        header.sequence_number = if is_outgoing { self.start } else { PEER_START };
        let options = [TcpOptionElement::Timestamp(1, 0), TcpOptionElement::Noop].into_iter();
        header
            .set_options(
                &options.chain(scale.map(TcpOptionElement::WindowScale)).collect::<Vec<_>>(),
            )
            .unwrap();
        let (port, fabric) =
            if is_outgoing { (HOST, None) } else { (UPLINK, flagged(US, Flags::NONE)) };
        self.bench.port_taken(port, &arriving(port, fabric, &self.packet(is_outgoing, header, 0)));
    }

    /// Sends segments, and returns which of them, counted from 1, may earn a fake ACK.
    fn send(&mut self, segments: u32) -> Vec<u32> {
        let mut send = |_: &u32| {
            let mut header =
                TcpHeader::new(self.port, 80, self.start.wrapping_add(1 + self.sent), 500);
            (header.ack, header.acknowledgment_number) = (true, PEER_START + 1);
            self.sent += MSS;
            let frame = arriving(HOST, None, &self.packet(true, header, MSS));
            let Sent(_, frame) = self.bench.receive(HOST, &frame) else { panic!() };
            self.last_data = frame;
            Flags(self.last_data[15]).has(Flags::ELIGIBLE)
        };
        (1..=segments).filter(&mut send).collect()
    }

    /// The window field that the sender sees in a real ACK.
    fn ack(&mut self, acked: u32, window: u16) -> u16 {
        let packet = self.packet(false, self.incoming(acked, window), 0);
        let Sent(HOST, frame) =
            self.bench.receive(UPLINK, &arriving(UPLINK, flagged(US, Flags::NONE), &packet))
        else {
            panic!()
        };
        checked(&frame).window_size
    }

    /// Answers the last segment as this very switch would: the bytes acknowledged, and the window.
    fn fake_ack(&mut self, decision: Flags) -> Option<(u32, u16)> {
        let meta = Metadata { detail: decision.0.into(), ..Metadata::new(Kind::REFLECT, UPLINK) };
        self.bench.plane.injector().unwrap().submit(meta, &self.last_data[..90]).unwrap();
        let (meta, frame) = self.bench.take_record()?;
        let header = checked(&frame);
        assert_eq!(
            (meta.port, header.destination_port, header.sequence_number),
            (HOST, self.port, PEER_START + 1)
        );
        assert!(header.ack && header.options.is_empty());
        Some((
            header.acknowledgment_number.wrapping_sub(self.start.wrapping_add(1)),
            header.window_size,
        ))
    }
}

/// The TCP header of a frame with no payload, whose checksums etherparse agrees with.
fn checked(frame: &[u8]) -> TcpHeader {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let Some(TransportSlice::Tcp(tcp)) = packet.transport else { panic!("{frame:?}") };
    let header = tcp.to_header();
    let expected = match packet.net.unwrap() {
        NetSlice::Ipv4(ip) => {
            assert_eq!(
                ip.header().header_checksum(),
                ip.header().to_header().calc_header_checksum()
            );
            header.calc_checksum_ipv4(&ip.header().to_header(), &[])
        }
        NetSlice::Ipv6(ip) => header.calc_checksum_ipv6(&ip.header().to_header(), &[]),
        NetSlice::Arp(_) => panic!("ARP"),
    };
    assert_eq!((header.checksum, tcp.payload().len()), (expected.unwrap(), 0));
    header
}

const IPV4: [&str; 2] = ["10.1.0.2", "10.3.0.2"];
const IPV6: [&str; 2] = ["fd01::2", "fd03::2"];

#[test]
fn a_decrease_halves_the_flight_and_an_increase_adds_a_quarter() {
    // The second start makes the sequence numbers wrap midway.
    for (addresses, start) in [(IPV4, 7), (IPV6, u32::MAX - 20 * MSS), (IPV4, u32::MAX - 45 * MSS)]
    {
        for (scales, unit) in
            [([Some(9), Some(3)], 8), ([None, None], 1), ([Some(9), None], 1), ([None, Some(3)], 1)]
        {
            let mut connection = Connection::open(scales, addresses, start);
            connection.send(42);
            assert_eq!(connection.ack(2 * MSS, 60_000), 60_000);
            assert_eq!(connection.fake_ack(Flags::DECREASE), Some((2 * MSS, 0)));
            assert_eq!(connection.ack(4 * MSS, 60_000), 20_000 / unit, "{scales:?}");
            assert_eq!(connection.ack(30 * MSS, 100), 100, "never more than the receiver offers");

            connection.ack(31 * MSS, 60_000);
            connection.send(1);
            assert_eq!(connection.fake_ack(Flags::INCREASE), Some((31 * MSS, 25_000 / unit)));
            connection.ack(32 * MSS, 900);
            connection.send(1);
            assert_eq!(connection.fake_ack(Flags::INCREASE), Some((32 * MSS, 900)));
        }
    }
}

#[test]
fn one_packet_in_each_window_is_eligible_and_one_decision_counts() {
    let mut connection = Connection::open([Some(7); 2], IPV4, 1);
    // The window is three segments, or what is in flight if that is more.
    assert_eq!(connection.send(40), [1, 4, 8, 16, 32]);
    let stale = connection.last_data.clone();
    assert!(connection.fake_ack(Flags::DECREASE).is_some());
    assert_eq!(connection.fake_ack(Flags::DECREASE), None);
    assert_eq!(connection.send(5), [3]);
    connection.last_data = stale;
    assert_eq!(connection.fake_ack(Flags::DECREASE), None);
}

#[test]
fn a_late_real_ack_never_takes_the_fake_one_back_or_forward() {
    let mut connection = Connection::open([Some(7); 2], IPV4, 1);
    connection.send(10);
    connection.ack(6 * MSS, 500);
    connection.ack(3 * MSS, 500);
    assert_eq!(connection.fake_ack(Flags::DECREASE), Some((6 * MSS, 0)));

    connection.send(1);
    connection.ack(11 * MSS, 500);
    assert_eq!(connection.fake_ack(Flags::DECREASE), None, "no real ACK would end the pause");
}

#[test]
fn with_every_increase_lost_a_clamp_still_wears_off() {
    let mut connection = Connection::open([None; 2], IPV4, 1);
    connection.send(4);
    connection.fake_ack(Flags::DECREASE).unwrap();
    let windows: Vec<u16> = (0..25)
        .map(|_| {
            connection.send(3);
            connection.ack(connection.sent, 60_000)
        })
        .collect();
    assert!(windows.is_sorted() && windows[0] < 4000 && windows[24] == 60_000, "{windows:?}");
}

#[test]
fn a_connection_whose_handshake_was_missed_is_left_alone() {
    for seen in [&[][..], &[true], &[false]] {
        let mut connection = Connection::new(IPV4, 1);
        seen.iter().for_each(|&is_outgoing| connection.syn(is_outgoing, Some(7)));
        assert_eq!((connection.send(10).len(), connection.ack(MSS, 500)), (0, 500));
        assert_eq!(connection.fake_ack(Flags::DECREASE), None);
        let packet = connection.packet(false, connection.incoming(9 * MSS, 0), 0);
        let fate = connection
            .bench
            .receive(UPLINK, &arriving(UPLINK, flagged(US, Flags::DECREASE), &packet));
        assert_eq!(fate, Dropped(DropReason::StaleFakeAck));
    }
}

#[test]
fn a_full_table_leaves_a_new_connection_alone_and_keeps_the_old() {
    use francis_common::balance::flow_key;
    use francis_common::maps::FLOW_SLOTS;

    let [source, destination] =
        IPV4.map(|address| address.parse::<std::net::IpAddr>().unwrap().into());
    let slot = |port: u16| {
        (flow_key(&source, &destination, 6, (u32::from(port) << 16 | 80).to_be()) >> 32) as u32
            % FLOW_SLOTS
    };
    let mut connection = Connection::open([Some(7); 2], IPV4, 1);
    let first = connection.port;
    connection.port =
        (1..=u16::MAX).find(|&port| port != first && slot(port) == slot(first)).unwrap();
    connection.syn(true, Some(2));
    connection.syn(false, Some(2));
    assert_eq!((connection.send(10).len(), connection.fake_ack(Flags::DECREASE)), (0, None));

    (connection.port, connection.sent) = (first, 0);
    connection.send(16);
    connection.fake_ack(Flags::DECREASE).unwrap();
    assert_eq!(connection.ack(MSS, 500), 8000_u16.div_ceil(128));
}

#[test]
fn a_connection_that_reuses_a_large_ones_ports_starts_short() {
    let mut connection = Connection::open([None; 2], IPV4, 1);
    for (segments, is_large) in [(120, true), (1, false)] {
        connection.syn(true, None);
        connection.send(segments);
        assert_eq!(Flags(connection.last_data[15]).has(Flags::LARGE), is_large);
    }
}

fn as_paper() -> Balancing {
    Balancing { lb: Balancer::P4tePaper, rate_window: Some(3 * MSS), ..Default::default() }
}

#[test]
fn as_in_the_paper_any_switch_answers_an_unsafe_class_by_the_colour_of_its_packet() {
    const ELIGIBLE: Flags = Flags::ELIGIBLE;
    const NONE: Flags = Flags::NONE;
    // A bucket holds one full frame, and the link is so slow that it gains only what frames bring.
    // Behind one full frame the committed bucket is short, and behind a second the peak one too.
    for row @ (queued, is_unsafe, flags, fake_ack, onward) in [
        (&[][..], true, ELIGIBLE, Flags::INCREASE, NONE),
        (&[], false, ELIGIBLE, NONE, ELIGIBLE),
        (&[], true, NONE, NONE, NONE),
        (&[1514], true, ELIGIBLE, NONE, ELIGIBLE),
        (&[757; 7], true, ELIGIBLE, Flags::DECREASE, NONE),
        (&[757; 7], false, ELIGIBLE, NONE, ELIGIBLE),
    ] {
        let mut bench = Bench::slow(&as_paper());
        let (switch, now) = (bench.plane.switch().clone(), francis_switch::time::now());
        let port = switch.port(UPLINK);
        for &bytes in queued {
            port.clock.admit(now, now, bytes).unwrap();
            port.monitor.meter(&port.clock, bytes);
        }
        let slow = francis_common::clock::ByteTime::at_rate(Some(1000));
        while is_unsafe && switch.port(UPLINKS[1]).monitor.is_safe(NONE.class(), slow, now, 10) {}

        let frame = arriving(UPLINKS[1], flagged(NEAR, flags), &udp("10.3.0.2", 9, 1, 1300));
        let Sent(_, sent) = bench.receive(UPLINKS[1], &frame) else { panic!("{row:?}") };
        assert_eq!(bench.meta.unwrap().detail, u32::from(fake_ack.0), "{row:?}");
        assert_eq!(sent[15] & !1, onward.0, "{row:?}");
        let colours = [now, now + 3_600_000_000_000].map(|at| port.monitor.colour(&port.clock, at));
        assert_eq!(colours[0], colours[1], "an idle port keeps its colour");
    }
}

#[test]
fn as_in_the_paper_only_fake_acks_change_the_window_and_once_in_each_rate_control_window() {
    for start in [7, u32::MAX - 11 * MSS] {
        let mut connection = Connection::open([None; 2], IPV4, start);
        connection.bench.plane.set_balancing(&as_paper(), &[], Default::default());
        assert_eq!(connection.send(10), (1..=10).collect::<Vec<_>>());
        connection.ack(MSS, 60_000);
        assert_eq!(connection.fake_ack(Flags::DECREASE), Some((MSS, 30_000)));
        assert_eq!(connection.fake_ack(Flags::DECREASE), None);
        assert_eq!(connection.send(5), [3, 4, 5]);
        assert_eq!(connection.fake_ack(Flags::DECREASE), Some((MSS, 15_000)));
        connection.send(3);
        assert_eq!(connection.fake_ack(Flags::DECREASE), Some((MSS, 0)), "more is in flight");
        for _ in 0..20 {
            connection.send(3);
            assert_eq!(connection.ack(connection.sent, 60_000), 7500);
        }
        let mut increase = || {
            connection.send(3);
            connection.fake_ack(Flags::INCREASE).map(|(_, window)| window)
        };
        let windows: Vec<u16> = std::iter::from_fn(&mut increase).take(20).collect();
        assert_eq!((&windows[..2], &windows[9..]), (&[9375, 11_718][..], &[60_000][..]));
    }
}
