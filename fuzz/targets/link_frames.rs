//! What switches send each other outside the engine, and the headers that the data plane reads.

#![no_main]

use std::hint::black_box;
use std::iter::from_fn;
use std::time::Duration;

use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::FabricHeader;
use francis_common::ip::{Ipv4Header, Ipv6Header};
use francis_common::metadata::Metadata;
use francis_common::multicast::{MulticastControl, Rule};
use francis_common::oscillator::SyncStamps;
use francis_common::p4te::monitor::Feedback;
use francis_common::tcp::{OptionReader, TcpHeader};
use francis_common::{Mac, Port, SwitchId};
use francis_control::apps::clock::{self, Discipline, Orientation, Sync, Timestamps};
use francis_control::balancing::hula::Hula;
use francis_control::detection::{Detection, Detector, Identity, Prober};
use francis_control::engine::Tree;

const PORT: Port = Port(0);
const ID: SwitchId = SwitchId(1);

libfuzzer_sys::fuzz_target!(|frames: Vec<&[u8]>| {
    frames.iter().for_each(|frame| headers(frame));
    hellos(&frames);
    probes(&frames);
    syncs(&frames);
});

/// The header at the start of `bytes`, as the data plane sees it.
///
/// # Safety
///
/// Every pattern of bits must be a valid `T`.
unsafe fn view<T>(bytes: &[u8]) -> Option<T> {
    // SAFETY: the length is checked, and the caller vouches for the contents.
    (bytes.len() >= size_of::<T>()).then(|| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
}

fn headers(bytes: &[u8]) {
    black_box((
        EthernetHeader::split(bytes),
        SyncStamps::split(bytes),
        Feedback::from_bytes(bytes),
    ));
    black_box(Metadata::split(bytes).map(|(meta, _)| meta.kind.drop_reason()));
    // SAFETY: these headers are made of bytes alone.
    let (fabric, v4, v6, tcp) = unsafe {
        (
            view::<FabricHeader>(bytes),
            view::<Ipv4Header>(bytes),
            view::<Ipv6Header>(bytes),
            view::<TcpHeader>(bytes),
        )
    };
    if let Some(header) = fabric.filter(FabricHeader::is_valid) {
        assert!(bytes.starts_with(&header.to_bytes()));
        let (tag, spread) = (header.tag(), MulticastControl::of(header.destination()));
        black_box((header.flags.class(), header.stamp(), tag.failure_groups(), spread.count()));
        for &rule in bytes[FabricHeader::LEN..].as_chunks().0.iter().take(spread.count()) {
            black_box(Rule(rule).ports_at(ID));
        }
    }
    if let Some(mut header) = v4.filter(|header| header.is_valid(0) && header.ttl > 1) {
        black_box((header.scope(), header.is_fragment(), header.mark_congestion()));
        header.decrement_ttl();
        assert!(header.is_valid(0));
    }
    if let Some(mut header) = v6.filter(Ipv6Header::is_valid) {
        black_box((header.scope(), header.packet_len(), header.mark_congestion()));
    }
    if let Some(header) = tcp
        && let Some(segment) = header.segment(bytes.len())
    {
        let options = &bytes[TcpHeader::LEN..header.header_len()];
        let step = |reader: OptionReader, _| {
            let at = |n: usize| options.get(reader.offset() + n).copied().unwrap_or(0);
            reader.step(options.len(), [0, 1, 2].map(at))
        };
        let reader = (0..OptionReader::STEPS).fold(OptionReader::default(), step);
        assert!(reader.offset() <= options.len());
        black_box((segment.end(), reader.finish()));
    }
}

/// A link on which every probe is answered.
struct SoundLink(u64);

impl Prober for SoundLink {
    fn probe(&mut self, _: Port) -> bool {
        self.0 += 1;
        true
    }

    fn is_sending(&self, _: Port) -> bool {
        false
    }

    fn catch_up(&mut self, _: Port) -> bool {
        true
    }

    fn listen(&mut self, _: Port) -> bool {
        true
    }

    fn answers(&self, _: Port) -> u64 {
        self.0
    }

    fn round_trip(&self, _: Port) -> Duration {
        Duration::from_micros(50)
    }
}

fn hellos(frames: &[&[u8]]) {
    let identity = Identity { id: ID, name: "s1".into(), incarnation: 1, digest: 0 };
    let mut detector = Detector::new(identity, Detection::default(), [PORT].into_iter());
    let (mut now, mut link) = (Duration::ZERO, SoundLink(0));
    detector.handle_carrier(now, PORT, true);
    for frame in frames {
        let _ = detector.handle_hello(now, PORT, Mac([2; 6]), frame);
        now = detector.poll_timeout().unwrap_or(now).max(now);
        detector.handle_timeout(now, &mut link);
        from_fn(|| detector.poll_output()).for_each(drop);
    }
}

fn probes(frames: &[&[u8]]) {
    let period = Duration::from_millis(1);
    let mut hula = Hula::new(Some(ID), period);
    (0..4).for_each(|id| hula.handle_route(SwitchId(id), &[Port(0), Port(1)]));
    for (index, frame) in (0..=u16::MAX).zip(frames) {
        let now = period * index.into();
        let _ = hula.handle_probe(now, Port(index % 2), frame);
        hula.handle_period(now, []);
        from_fn(|| hula.poll_output()).for_each(drop);
    }
}

fn syncs(frames: &[&[u8]]) {
    let interval = Duration::from_millis(20);
    let mut discipline =
        Discipline::new(ID, clock::Settings { interval, max_drift_ppm: 200, noise: None });
    for (now, frame) in (0..).step_by(1_000_000).zip(frames) {
        let Some(([asked, parent, answered], rest)) = SyncStamps::split(frame) else { continue };
        let Ok(sync) = Sync::parse(rest) else { continue };
        let tree = Tree { parent: Some(Port(frame.len() as u16 % 2)), ..Tree::default() };
        discipline.handle_tree(now, Orientation { root: SwitchId(0), tree });
        discipline.handle_sync(now, PORT, sync, Timestamps { asked, parent, answered });
        black_box(discipline.read(now));
        from_fn(|| discipline.poll_output()).for_each(drop);
    }
}
