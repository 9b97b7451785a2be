//! The sending side of a host's link.
//!
//! A real network card slows its own host down, and drops nothing. A queue in the switch could only
//! drop, so this one direction is a token bucket on the host's interface.

use anyhow::{Context, Result};
use francis_control::config::link::LinkSettings;
use francis_control::config::units::Delay;
use futures_util::{StreamExt, TryStreamExt};
use rtnetlink::packet_core::{
    DefaultNla, NLM_F_ACK, NLM_F_CREATE, NLM_F_REPLACE, NLM_F_REQUEST, NetlinkMessage,
    NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::link::LinkAttribute;
use rtnetlink::packet_route::tc::{TcAttribute, TcHandle, TcMessage, TcOption};
use rtnetlink::{Handle, LinkUnspec};

use super::host::IFINDEX;

const PARAMETERS: u16 = 1;
const RATE64: u16 = 4;
const BURST: u16 = 6;
const ETHERNET: u8 = 1;
/// Linux's usual transmit queue. Sockets' own limits stop them long before it fills.
pub const QUEUE_FRAMES: u64 = 1000;
/// The most frames of 1,500 bytes in one of TCP's 64 KB super-packets.
const MAX_SEGMENTS: u64 = 44;

/// Gives the interface of the connection's host the rate of `link`.
pub async fn shape(netlink: &Handle, link: &LinkSettings, tolerance: Delay) -> Result<()> {
    let Some(rate) = link.rate.bits_per_second().map(|bits| bits / 8) else {
        if queue(netlink).await?.is_some() {
            request(netlink, RouteNetlinkMessage::DelQueueDiscipline(at_root(IFINDEX)), 0).await?;
        }
        return limit_segments(netlink, u16::MAX.into()).await;
    };
    // The bucket releases a super-packet whole, which saves a timer for each frame. It holds more
    // than one, so that a late timer costs no throughput.
    let (frame, burst) = (link.full_frame(), burst(link, tolerance));
    limit_segments(netlink, (burst / frame / 2).clamp(1, MAX_SEGMENTS) as u32).await?;
    Bucket { rate, burst, limit: QUEUE_FRAMES * frame }.install(netlink, IFINDEX).await
}

fn burst(link: &LinkSettings, tolerance: Delay) -> u64 {
    let rate = link.rate.bits_per_second().unwrap_or(u64::MAX) / 8;
    ((rate as f64 * 2.0 * tolerance.0.as_secs_f64()) as u64).clamp(2 * link.full_frame(), 1 << 30)
}

/// Lets each TCP flow of the calling thread's namespace keep two super-packets in the bucket's queue.
/// Linux would allow a millisecond of the wall clock, so a dilated lab's results would depend on
/// its factor. The kernel charges half as much again as a packet's bytes.
pub fn limit_flows(link: &LinkSettings, tolerance: Delay) -> Result<()> {
    let bytes = burst(link, tolerance) * 3 / 2;
    crate::machine::set_sysctl("net/ipv4/tcp_limit_output_bytes", &bytes.to_string())
}

/// A `tbf` qdisc. All figures are in bytes.
pub struct Bucket {
    pub rate: u64,
    pub burst: u64,
    pub limit: u64,
}

impl Bucket {
    pub async fn install(&self, netlink: &Handle, index: u32) -> Result<()> {
        let Self { rate, burst, limit } = *self;
        // struct tc_tbf_qopt: the rate, no peak rate, and the limit.
        let mut parameters = vec![0; 36];
        parameters[1] = ETHERNET;
        parameters[8..12].copy_from_slice(&u32::try_from(rate).unwrap_or(u32::MAX).to_ne_bytes());
        parameters[24..28].copy_from_slice(&(limit.max(burst) as u32).to_ne_bytes());
        let options = [
            (PARAMETERS, parameters),
            (RATE64, rate.to_ne_bytes().to_vec()),
            (BURST, (burst as u32).to_ne_bytes().to_vec()),
        ];
        let options = options.map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value)));
        let mut message = at_root(index);
        message.header.handle = TcHandle { major: 1, minor: 0 };
        message.attributes =
            vec![TcAttribute::Kind("tbf".into()), TcAttribute::Options(options.to_vec())];
        let message = RouteNetlinkMessage::NewQueueDiscipline(message);
        let answer = request(netlink, message, NLM_F_CREATE | NLM_F_REPLACE).await;
        answer.context("cannot give an interface its rate with a tbf qdisc")
    }
}

fn at_root(index: u32) -> TcMessage {
    let mut message = TcMessage::with_index(index as i32);
    message.header.parent = TcHandle::ROOT;
    message
}

/// The bytes that wait in the host's token bucket, if it has one.
pub async fn queue(netlink: &Handle) -> Result<Option<u64>> {
    let all: Vec<TcMessage> = netlink.qdisc().get().execute().try_collect().await?;
    let bucket = TcAttribute::Kind("tbf".into());
    let ours = all
        .iter()
        .find(|qdisc| qdisc.header.index == IFINDEX as i32 && qdisc.attributes.contains(&bucket));
    Ok(ours.into_iter().flat_map(|qdisc| &qdisc.attributes).find_map(|attribute| match attribute {
        TcAttribute::Stats(stats) => Some(stats.backlog.into()),
        _ => None,
    }))
}

async fn limit_segments(netlink: &Handle, segments: u32) -> Result<()> {
    let change = LinkUnspec::new_with_index(IFINDEX)
        .append_extra_attribute(LinkAttribute::GsoMaxSegs(segments));
    Ok(netlink.link().set(change.build()).execute().await?)
}

async fn request(netlink: &Handle, message: RouteNetlinkMessage, flags: u16) -> Result<()> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    let mut answers = netlink.clone().request(request)?;
    while let Some(answer) = answers.next().await {
        if let NetlinkPayload::Error(error) = answer.payload
            && error.code.is_some()
        {
            return Err(error.to_io().into());
        }
    }
    Ok(())
}
