//! What F10's load balancing does for an AB FatTree that has lost a core switch: the loss of steady
//! UDP flows, and the time of a shuffle.

use std::io::{self, Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use francis_control::balancing::Balancer;
use francis_control::random::Random;
use nix::sys::socket::{setsockopt, sockopt};
use serde::Serialize;

use super::{BenchLab, Settings};
use crate::lab::query::stats::{self, Fidelity};
use crate::lab::{Request, host_ipv4};
use crate::text::{cells, table};

const RATE: &str = "10mbit";
/// Each host sends two flows of 30% of a link, so a pod's three links up are 80% full.
const FLOWS_OF_HOST: usize = 2;
const GAP: Duration = Duration::from_micros(3312);
const PAYLOAD: usize = 1200;
/// From the start to the failure, from there to the count, and the count's length.
const PHASES: [Duration; 3] =
    [Duration::from_secs(3), Duration::from_secs(2), Duration::from_secs(4)];
/// The bytes that each mapper sends to each reducer.
const PARTITION: usize = 800_000;

#[derive(Default, Serialize)]
pub struct Row {
    scheme: &'static str,
    /// For each repeat: the share of packets lost in the first two seconds, and in the next four.
    early_loss: Vec<f64>,
    late_loss: Vec<f64>,
    shuffle_s: Vec<f64>,
    faithful: bool,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let schemes = [
        ("ecmp", Balancer::Ecmp, None),
        ("wecmp", Balancer::Wecmp, None),
        ("wecmp, controller", Balancer::Wecmp, Some("--controller")),
    ];
    let row = |(scheme, lb, flag): (&'static str, Balancer, Option<&str>)| {
        let words = ["abfattree4", "--recovery", "f10", "--rate", RATE, "--buffer", "30"];
        let mut row = Row { scheme, faithful: true, ..Row::default() };
        for seed in 0..settings.repeat {
            let lab =
                BenchLab::up(settings, lb, &words.into_iter().chain(flag).collect::<Vec<_>>())?;
            let [early, late] = steady_loss(&lab, seed)?;
            row.early_loss.push(early);
            row.late_loss.push(late);
            row.shuffle_s.push(shuffle(&lab, seed)?.as_secs_f64());
            let alive = (0..lab.plan.switches.len() - 1)
                .map(|at| stats::of_switch(&lab.lab, &lab.plan, at, false));
            row.faithful &= Fidelity::of(&alive.collect::<Result<Vec<_>>>()?, None).faithful;
        }
        Ok(row)
    };
    schemes.into_iter().map(row).collect()
}

/// Runs `open` in a host, with its address.
fn in_host<T: Send>(
    lab: &BenchLab,
    host: usize,
    open: impl FnOnce(IpAddr) -> io::Result<T> + Send,
) -> Result<T> {
    lab.lab.namespace(&lab.plan.hosts[host].name)?.run(|| Ok(open(host_ipv4(host))?))
}

/// The seed fixes hosts and ports, so each scheme starts from the same hashes. It leaves the last core dead.
fn steady_loss(lab: &BenchLab, seed: u8) -> Result<[f64; 2]> {
    let (hosts, mut random, mut flows) =
        (lab.plan.hosts.len(), Random::new(seed.into()), Vec::new());
    for round in 0..FLOWS_OF_HOST {
        // A shift of whole pods and more, so that every flow crosses the core.
        let shift = hosts / 4 + random.below(hosts / 2 + 1);
        for from in 0..hosts {
            let port = 20_000 + 100 * u16::from(seed) + round as u16;
            let receiver =
                in_host(lab, (from + shift) % hosts, |own| UdpSocket::bind((own, port)))?;
            setsockopt(&receiver, sockopt::RcvBufForce, &(16 << 20))?;
            receiver.set_nonblocking(true)?;
            let sender = in_host(lab, from, |own| UdpSocket::bind((own, port + 50)))?;
            flows.push((sender, receiver));
        }
    }
    let (mut sent, mut arrived, mut next) = ([0_u32; 3], [0_u32; 3], Instant::now());
    for (phase, length) in PHASES.into_iter().enumerate() {
        if phase == 1 {
            lab.lab.ask::<()>(&Request::SetRunning {
                switch: lab.plan.switches.len() - 1,
                running: false,
            })?;
            next = Instant::now();
        }
        for _ in 0..length.div_duration_f64(GAP) as u32 {
            for (sender, receiver) in &flows {
                sent[phase] += u32::from(
                    sender.send_to(&[phase as u8; PAYLOAD], receiver.local_addr()?).is_ok(),
                );
            }
            next = (next + GAP).max(Instant::now() - GAP);
            sleep(next.saturating_duration_since(Instant::now()));
        }
    }
    sleep(Duration::from_millis(300));
    let mut phase = [0];
    for (_, receiver) in &flows {
        while receiver.recv(&mut phase).is_ok() {
            arrived[usize::from(phase[0])] += 1;
        }
    }
    Ok([1, 2].map(|phase| 1.0 - f64::from(arrived[phase]) / f64::from(sent[phase])))
}

/// Half of the hosts, at random, each send a partition to each of the others.
fn shuffle(lab: &BenchLab, seed: u8) -> Result<Duration> {
    let hosts = lab.plan.hosts.len();
    let order = Random::new(seed.into()).sample((0..hosts).collect(), hosts);
    let (mappers, reducers) = order.split_at(hosts / 2);
    let mut connections = Vec::new();
    for (&mapper, &reducer) in
        mappers.iter().flat_map(|mapper| reducers.iter().map(move |to| (mapper, to)))
    {
        let listener = in_host(lab, reducer, |own| TcpListener::bind((own, 0)))?;
        let address = listener.local_addr()?;
        let sender = in_host(lab, mapper, |_| {
            TcpStream::connect_timeout(&address, Duration::from_secs(10))
        })?;
        socket2::SockRef::from(&sender)
            .set_tcp_congestion(b"cubic")
            .context("cannot choose CUBIC")?;
        let receiver = listener.accept()?.0;
        sender.set_write_timeout(Some(Duration::from_secs(60)))?;
        receiver.set_read_timeout(Some(Duration::from_secs(60)))?;
        connections.push((sender, receiver));
    }
    let start = Instant::now();
    thread::scope(|scope| {
        let transfer = |(mut sender, mut receiver): (TcpStream, TcpStream)| {
            scope.spawn(move || sender.write_all(&vec![0; PARTITION]));
            scope.spawn(move || receiver.read_exact(&mut vec![0; PARTITION]))
        };
        let all: Vec<_> = connections.into_iter().map(transfer).collect();
        all.into_iter()
            .try_for_each(|one| anyhow::Ok(one.join().map_err(|_| anyhow!("a reducer failed"))??))
    })?;
    Ok(start.elapsed())
}

pub fn describe(rows: &[Row]) -> String {
    let cell = |values: &[f64], scale: f64| {
        let [least, most] = [f64::min, f64::max]
            .map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0) * scale);
        format!(
            "{:.2} ({least:.2}-{most:.2})",
            values.iter().sum::<f64>() / values.len() as f64 * scale
        )
    };
    let rows = rows.iter().map(|row| {
        let faithful = if row.faithful { "yes" } else { "no" }.to_owned();
        cells![
            row.scheme,
            cell(&row.early_loss, 100.0),
            cell(&row.late_loss, 100.0),
            cell(&row.shuffle_s, 1.0),
            faithful
        ]
    });
    table(["WITHOUT A CORE", "LOSS % IN 0-2 s", "IN 2-6 s", "SHUFFLE s", "FAITHFUL"], rows)
}
