//! The most traffic that shaped links carry at their full rate, beside kernel routing with TBF.
//!
//! Each system has four lines of five switches, as many as `fattree4` has, and one CUBIC flow on each.
//! Senders are not limited, so a switch's queue is always the bottleneck. A TBF's burst is the same
//! time as the switches' tolerance, which makes the two queues equally accurate.

use std::io::Write;
use std::mem::MaybeUninit;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_control::balancing::Balancer;
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::Rate;
use francis_switch::config::DEFAULT_TOLERANCE;
use serde::Serialize;
use serde_json::json;
use socket2::SockRef;

use super::shaping::FRAME_PER_PAYLOAD;
use super::{BenchLab, Chain, HOPS, HostPair, Settings};
use crate::lab::query::stats::{self, Fidelity};
use crate::lab::{End, Request};
use crate::machine::{CpuTime, Machine};
use crate::progress;
use crate::text::{cells, or_dash, table};

const LINES: usize = 4;
const FRAME: u64 = 1514;
/// Over a round trip's worth at every rate that is reached, so that CUBIC can fill the link.
const BUFFER: u64 = 250;
const DELAY: &str = "250us";
/// The search is between these rates of a line, in bit/s, and ends within 4%.
const RANGE: [f64; 2] = [10e6, 2560e6];
const STEPS: u32 = 7;
/// A rate counts if every flow gets this share of it, with the cores no busier than this.
const FULL: f64 = 0.97;
const MAX_CPU: f64 = 0.95;
const WARM_UP: Duration = Duration::from_millis(700);

#[derive(Serialize)]
pub struct Row {
    system: &'static str,
    link_delay: &'static str,
    /// The total rate of all lines, at the greatest rate that counted.
    total_mbit: f64,
    per_core_mbit: f64,
    /// The share of all cores at that rate, with the hosts' TCP.
    cpu: f64,
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Serialize)]
struct Step {
    line_mbit: f64,
    /// The least share of the rate that a flow got.
    carried: f64,
    cpu: f64,
    counts: bool,
}

enum Network {
    Lab(Box<BenchLab>),
    Kernel(Vec<Chain>),
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let chains = (0..LINES).map(|_| Chain::routed()).collect::<Result<_>>()?;
    let systems = [("kernel routing, TBF", "0"), ("francis", "0"), ("francis", DELAY)];
    let (mut searches, kernel) = (systems.map(|_| (RANGE, Vec::new())), Network::Kernel(chains));
    // Alternating the systems spreads machine noise evenly. A lab is down while the others run.
    for nth in 1..=STEPS {
        progress::report(format!("capacity: step {nth} of {STEPS}"));
        for (index, ([low, high], steps)) in searches.iter_mut().enumerate() {
            let lab = (index > 0).then(|| lab(settings, systems[index].1)).transpose()?;
            let lab = lab.map(Box::new).map(Network::Lab);
            let (network, rate) = (lab.as_ref().unwrap_or(&kernel), (*low * *high).sqrt().round());
            // A second try, since one stall of the machine would otherwise decide the search.
            let first = network.step(rate, settings.seconds)?;
            let step = if first.counts { first } else { network.step(rate, settings.seconds)? };
            *(if step.counts { low } else { high }) = rate;
            steps.push(step);
        }
    }
    let cores = Machine::this()?.cores as f64;
    let row = |((system, link_delay), (_, steps)): (_, (_, Vec<Step>))| {
        let best = steps.iter().rfind(|step| step.counts);
        let (total_mbit, cpu) = best.map_or((0.0, 0.0), |it| (it.line_mbit * LINES as f64, it.cpu));
        Row { system, link_delay, total_mbit, per_core_mbit: total_mbit / cores, cpu, steps }
    };
    Ok(systems.into_iter().zip(searches).map(row).collect())
}

/// Line `n` runs from host `2n` to host `2n + 1`.
fn lab(settings: &Settings, delay: &str) -> Result<BenchLab> {
    let name = |switch: usize| format!("s{switch}");
    let ends = (0..LINES).flat_map(|line| [line * HOPS, (line + 1) * HOPS - 1]);
    let hosts: serde_json::Map<_, _> =
        ends.enumerate().map(|(host, switch)| (format!("h{host}"), name(switch).into())).collect();
    let links = (1..LINES * HOPS).filter(|to| to % HOPS != 0).map(|to| [name(to - 1), name(to)]);
    let (switches, links): (Vec<_>, Vec<_>) =
        ((0..LINES * HOPS).map(name).collect(), links.collect());
    let file = tempfile::NamedTempFile::new()?;
    let topology = json!({ "version": 1, "switches": switches, "hosts": hosts, "links": links });
    serde_json::to_writer(&file, &topology)?;
    let (path, buffer) = (file.path().to_string_lossy(), BUFFER.to_string());
    BenchLab::up(
        settings,
        Balancer::Ecmp,
        &[&path, "--host-rate", "unlimited", "--delay", delay, "--buffer", &buffer],
    )
}

impl Network {
    fn step(&self, bits: f64, seconds: u16) -> Result<Step> {
        let connections = self.shape(bits as u64)?;
        let received = [const { AtomicU64::new(0) }; LINES];
        let (least, cpu, is_faithful) = thread::scope(|scope| {
            for ([sender, receiver], count) in connections.iter().zip(&received) {
                scope.spawn(|| fill(sender));
                scope.spawn(|| drain(receiver, count));
            }
            let result = self.watch(&received, seconds);
            connections.as_flattened().iter().for_each(|end| drop(end.shutdown(Shutdown::Both)));
            result
        })?;
        let carried = least * 8.0 * FRAME_PER_PAYLOAD / bits;
        let counts = carried >= FULL && cpu <= MAX_CPU && is_faithful;
        Ok(Step { line_mbit: bits / 1e6, carried, cpu, counts })
    }

    /// The slowest flow's bytes a second, the cores' load, and the lab's own verdict.
    fn watch(&self, received: &[AtomicU64; LINES], seconds: u16) -> Result<(f64, f64, bool)> {
        let is_faithful = || match self {
            Self::Lab(own) => stats::of_all(&own.lab, &own.plan, true)
                .map(|all| Fidelity::of(&all, None).faithful),
            Self::Kernel(_) => Ok(true),
        };
        sleep(WARM_UP);
        is_faithful()?;
        let read = || received.each_ref().map(|count| count.load(Ordering::Relaxed));
        let (before, cpu, start) = (read(), CpuTime::now()?, Instant::now());
        sleep(Duration::from_secs(seconds.into()));
        let least = read().into_iter().zip(before).map(|(after, before)| after - before).min();
        let rate = least.unwrap_or(0) as f64 / start.elapsed().as_secs_f64();
        Ok((rate, CpuTime::now()?.busy_since(cpu), is_faithful()?))
    }

    /// Sets the rate of every link between switches, and connects each line's hosts.
    fn shape(&self, bits: u64) -> Result<Vec<[TcpStream; 2]>> {
        match self {
            Self::Lab(own) => {
                let between = |(index, cable): (usize, &crate::lab::plan::Cable)| {
                    matches!(cable.b, End::Switch(_)).then_some(index)
                };
                let cables = own.plan.cables.iter().enumerate().filter_map(between).collect();
                let rate = Some(Rate::from_bits_per_second(bits));
                own.lab.ask::<()>(&Request::SetLink {
                    cables,
                    change: LinkOverrides { rate, ..Default::default() },
                    from: None,
                })?;
                (0..LINES).map(|line| connect(&own.between(2 * line, 2 * line + 1)?)).collect()
            }
            Self::Kernel(chains) => {
                let burst = (bits as f64 / 8.0 * DEFAULT_TOLERANCE.0.as_secs_f64()) as u64;
                let line = |chain: &Chain| {
                    chain.shape(bits / 8, FRAME + burst.max(FRAME), BUFFER * FRAME)?;
                    connect(&chain.ends)
                };
                chains.iter().map(line).collect()
            }
        }
    }
}

fn connect(ends: &HostPair) -> Result<[TcpStream; 2]> {
    let listener = ends.receiver.run(|| Ok(TcpListener::bind((ends.to, 0))?))?;
    let address = listener.local_addr()?;
    let sender = ends.sender.run(|| {
        let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None)?;
        // Before the handshake, or the machine's default might leave its pacing on.
        socket.set_tcp_congestion(b"cubic")?;
        socket.connect_timeout(&address.into(), Duration::from_secs(10))?;
        // Closing then discards what is unsent, which would load the next step.
        socket.set_linger(Some(Duration::ZERO))?;
        Ok(socket)
    })?;
    Ok([sender.into(), listener.accept()?.0])
}

fn fill(mut stream: &TcpStream) {
    let zeros = vec![0; 1 << 17];
    while stream.write_all(&zeros).is_ok() {}
}

fn drain(stream: &TcpStream, count: &AtomicU64) {
    let mut unread = vec![MaybeUninit::uninit(); 1 << 20];
    // With this flag, TCP discards the bytes and copies nothing.
    while let Ok(bytes @ 1..) = SockRef::from(stream).recv_with_flags(&mut unread, libc::MSG_TRUNC)
    {
        count.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|row| {
        cells![
            row.system,
            row.link_delay,
            format!("{:.0}", row.total_mbit),
            format!("{:.0}", row.per_core_mbit),
            or_dash(
                (rows[0].total_mbit > 0.0)
                    .then(|| format!("{:.2}", row.total_mbit / rows[0].total_mbit)),
            ),
            format!("{:.0}%", row.cpu * 100.0)
        ]
    });
    table(["CAPACITY", "LINK DELAY", "TOTAL MBIT/S", "PER CORE", "x TBF", "CPU"], rows)
}
