//! Echo, ICMP errors and fragmentation.

use super::*;

fn answers(bench: &mut Bench, cause: Cause, packet: &[u8]) -> Vec<Output> {
    bench.packet(cause, packet).into_iter().map(without_id).collect()
}

#[test]
fn echoes_from_the_address_that_was_asked() {
    for (host, own, request, reply) in [
        ("10.0.3.2", "10.4.0.1", 8, 0),
        ("10.9.0.2", "10.255.0.1", 8, 0),
        ("fd00:3::2", "fd00:3::1", 128, 129),
    ] {
        let padded = [icmp(host, own, [request, 0], [1, 2, 3, 4], b"odd"), vec![7; 15]].concat();
        let expected = icmp(own, host, [reply, 0], [1, 2, 3, 4], b"odd");
        assert_eq!(answers(&mut Bench::new(), Cause::Local, &padded), [Output::Packet(expected)]);
    }
}

#[test]
fn ignores_other_local_traffic() {
    for packet in [
        packet("10.0.3.2", "10.0.3.1", 6, &[0; 20]),
        icmp("10.0.3.2", "10.0.3.1", [0, 0], [0; 4], b""),
        icmp("10.0.3.2", "10.0.3.255", [8, 0], [0; 4], b""),
        icmp("10.0.3.255", "10.0.3.1", [8, 0], [0; 4], b""),
        edit_v4(icmp("10.0.3.2", "10.0.3.1", [8, 0], [0; 4], b""), |packet| packet[6] = 0x20),
    ] {
        assert_eq!(Bench::new().packet(Cause::Local, &packet), []);
    }
}

#[test]
fn each_cause_has_its_error_and_quotes_all_that_fits() {
    let mtu = [0, 0, 5, 0];
    for (cause, word, v4, v6) in [
        (Cause::TtlExpired, [0; 4], [11, 0], [3, 0]),
        (Cause::NoRoute, [0; 4], [3, 0], [1, 0]),
        (Cause::TooBig { mtu: 1280 }, mtu, [3, 4], [2, 0]),
    ] {
        let packet = edit_v4(udp("10.0.3.2", "10.9.0.2", 1400), |packet| packet[6] = 0x40);
        let error = icmp("10.255.0.1", "10.0.3.2", v4, word, &packet[..548]);
        assert_eq!(answers(&mut Bench::new(), cause, &packet), [Output::Packet(error)]);
        let packet = udp("fd00:3::2", "fd00:9::2", 1400);
        let error = icmp("fd00:ff::1", "fd00:3::2", v6, word, &packet[..1232]);
        assert_eq!(answers(&mut Bench::new(), cause, &packet), [Output::Packet(error)]);
    }
}

#[test]
fn the_start_of_a_jumbo_packet_earns_its_error_and_is_never_fragmented() {
    for (host, own, far, kind, quoted) in [
        ("10.0.3.2", "10.255.0.1", "10.9.0.2", [3, 4], 548),
        ("fd00:3::2", "fd00:ff::1", "fd00:9::2", [2, 0], 1232),
    ] {
        let (packet, cause) = (udp(host, far, 9000), Cause::TooBig { mtu: 1280 });
        let error = icmp(own, host, kind, [0, 0, 5, 0], &packet[..quoted]);
        assert_eq!(answers(&mut Bench::new(), cause, &packet[..1266]), [Output::Packet(error)]);
    }
}

#[test]
fn udp_to_the_switch_ends_a_traceroute() {
    for (host, own, kind) in [("10.0.3.2", "10.4.0.1", [3, 3]), ("fd00:3::2", "fd00:ff::1", [1, 4])]
    {
        let packet = udp(host, own, 40);
        let error = icmp(own, host, kind, [0; 4], &packet);
        assert_eq!(answers(&mut Bench::new(), Cause::Local, &packet), [Output::Packet(error)]);
    }
}

#[test]
fn without_its_own_address_errors_come_from_a_gateway_or_not_at_all() {
    let packet = udp("10.4.0.2", "10.9.0.2", 8);
    let mut bench = Bench::with(Config { addresses: Vec::new(), ..config(&[]) });
    let error = icmp("10.4.0.1", "10.4.0.2", [3, 0], [0; 4], &packet);
    assert_eq!(answers(&mut bench, Cause::NoRoute, &packet), [Output::Packet(error)]);
    assert_eq!(Bench::with(Config::default()).packet(Cause::NoRoute, &packet), []);
}

#[test]
fn sends_no_error_where_the_rfcs_forbid_one() {
    let v6 = |protocol, payload: &[u8]| packet("fd00:3::2", "fd00:9::2", protocol, payload);
    let mut packets = vec![
        icmp("10.0.3.2", "10.9.0.2", [11, 0], [0; 4], b""),
        icmp("fd00:3::2", "fd00:9::2", [1, 0], [0; 4], b""),
        v6(60, &[ICMP6, 0, 1, 4, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0]),
        edit_v4(udp("10.0.3.2", "10.9.0.2", 8), |packet| packet[7] = 1),
        v6(44, &[60, 0, 0, 8, 0, 0, 0, 1, 0xff, 0xff]),
        udp("fd00:3::2", "ff05::2", 8),
    ];
    let groups = ["224.0.0.5", "255.255.255.255", "10.4.255.255"];
    packets.extend(groups.map(|group| udp("10.0.3.2", group, 8)));
    packets.extend(groups.map(|group| udp(group, "10.9.0.2", 8)));
    packets.extend(["0.0.0.0", "127.0.0.1", "10.255.0.1"].map(|source| udp(source, "10.9.0.2", 8)));
    packets.extend(["::", "ff02::1"].map(|source| udp(source, "fd00:9::2", 8)));
    for packet in packets {
        assert_eq!(Bench::new().packet(Cause::TtlExpired, &packet), [], "{packet:?}");
    }
    for allowed in [
        icmp("10.0.3.2", "10.9.0.2", [8, 0], [0; 4], b""),
        v6(44, &[UDP, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
    ] {
        assert_eq!(Bench::new().packet(Cause::TtlExpired, &allowed).len(), 1);
    }
}

#[test]
fn errors_come_in_a_burst_of_200_and_then_1000_a_second() {
    let mut bench = Bench::new();
    let packet = udp("10.0.3.2", "10.9.0.2", 8);
    for (milliseconds, allowed) in [(0, 200), (50, 50), (60_000, 200)] {
        bench.now = START + Duration::from_millis(milliseconds);
        assert_eq!((0..500).flat_map(|_| bench.packet(Cause::NoRoute, &packet)).count(), allowed);
    }
}

#[test]
fn fragments_reassemble_and_only_copied_options_repeat() {
    // No-operation, record route (first fragment only), and a loose source route (copied).
    let options = [1, 7, 7, 4, 0, 0, 0, 0, 0x83, 7, 8, 10, 0, 0, 9, 0];
    let data: Vec<u8> = (0..1400).map(|i| (i % 251) as u8).collect();
    for (mtu, flags_and_offset) in [(68, 0u16), (576, 0), (1001, 0x2000 | 185), (1435, 185)] {
        let whole = packet("10.0.3.2", "10.9.0.2", UDP, &[&options[..], &data].concat());
        let whole = edit_v4(whole, |packet| {
            packet[0] = 0x49;
            packet[5] = 77;
            packet[6..8].copy_from_slice(&flags_and_offset.to_be_bytes());
        });
        let mut joined = Vec::new();
        for output in Bench::new().packet(Cause::TooBig { mtu }, &whole) {
            let Output::Packet(piece) = output else { panic!("{output:?}") };
            let (header, rest) = piece.split_at(usize::from(piece[0] & 15) * 4);
            let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
            assert!(word(2) <= mtu && usize::from(word(2)) == piece.len());
            assert_eq!(checksum(header), [0, 0]);
            assert_eq!((word(4), word(8), &header[12..20]), (77, 0xff11, &whole[12..20]));
            assert_eq!(&header[20..], if joined.is_empty() { &options } else { &options[8..] });
            let more = if joined.len() + rest.len() < data.len() { 0x2000 } else { 0 };
            assert_eq!(joined.len() % 8, 0);
            assert_eq!(word(6), (flags_and_offset + joined.len() as u16 / 8) | more);
            joined.extend_from_slice(rest);
        }
        assert_eq!(joined, data);
    }
}
