//! How long a silent failure of a downward link interrupts a UDP stream across `abfattree4`.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use francis_switch::interface;
use francis_switch::time::{self, ThreadPriority};
use nix::sys::socket::{setsockopt, sockopt};
use serde::Serialize;

use super::forwarding::median;
use super::frr::Routers;
use super::{BenchLab, Settings, Testbed};
use crate::experiment::udp::receive;
use crate::lab::build::in_namespace;
use crate::lab::{End, Plan, PortId};
use crate::text::{cells, table};

const TREE: &str = "abfattree4";
/// 5,000 packets a second.
const GAP: Duration = Duration::from_micros(200);
const PAYLOAD: usize = 200;
/// The time that a multicast join, or a new sender, gets to build its tree.
const SETTLING: Duration = Duration::from_millis(250);
/// From the fault to the end of a trial's stream.
const OBSERVATION: Duration = Duration::from_millis(500);

#[derive(Serialize)]
pub struct Row {
    system: String,
    /// From the last packet before the first loss to the first after the last, at the receiver.
    /// With no loss at all it would be the stream's own 200.
    median_gap_us: f64,
    least_gap_us: f64,
    greatest_gap_us: f64,
    median_lost: f64,
    /// Trials that were made again.
    discarded: usize,
    trials: Vec<Trial>,
}

#[derive(Serialize)]
struct Trial {
    link: [String; 2],
    gap_us: f64,
    /// Whether the stream resumed. If not, the gap is only the time that it was observed.
    has_resumed: bool,
    lost: u32,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for scheme in Scheme::ALL {
        let lab = BenchLab::up(settings, scheme.balancer(), &[TREE, "--recovery", scheme.name()])?;
        rows.push(row(scheme.to_string(), &lab, &lab.plan, settings.failures)?);
    }
    let plan = Plan::new(&(settings.parse_lab)(&[TREE])?, Balancer::default())?;
    match Routers::version() {
        Some(version) => rows.push(row(
            format!("FRR {version}"),
            &Routers::start(&plan)?,
            &plan,
            settings.failures,
        )?),
        None => tracing::warn!("FRR is left out, since it is not installed (apt install frr)"),
    }
    Ok(rows)
}

/// Fails the link below the core and the one below that in turn.
pub fn row(system: String, testbed: &impl Testbed, plan: &Plan, failures: u8) -> Result<Row> {
    let (mut trials, mut attempts) = (Vec::new(), 0);
    while trials.len() < usize::from(failures) {
        attempts += 1;
        ensure!(
            attempts <= 10 + 3 * usize::from(failures),
            "{system}: too few trials were undisturbed"
        );
        trials.extend(trial(testbed, plan, 2 + trials.len() % 2).with_context(|| system.clone())?);
    }
    let mut gaps: Vec<f64> = trials.iter().map(|trial| trial.gap_us).collect();
    gaps.sort_by(f64::total_cmp);
    let lost: Vec<f64> = trials.iter().map(|trial| trial.lost.into()).collect();
    Ok(Row {
        system,
        median_gap_us: median(&gaps),
        least_gap_us: gaps[0],
        greatest_gap_us: gaps[gaps.len() - 1],
        median_lost: median(&lost),
        discarded: attempts - trials.len(),
        trials,
    })
}

/// Fails the stream's link number `hop`. `None` if the stream was not on it after all, or if
/// another link was lost too.
fn trial(testbed: &impl Testbed, plan: &Plan, hop: usize) -> Result<Option<Trial>> {
    let (ends, lost_before) = (testbed.ends()?, testbed.adjacencies_lost());
    let address = testbed.group().map_or(ends.to, IpAddr::from);
    let receiver = ends.receiver.run(|| Ok(UdpSocket::bind((address, 0))?))?;
    if let Some(group) = testbed.group() {
        receiver.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?;
        sleep(SETTLING);
    }
    // Nobody reads during the trial, so the receiver's scheduling is no part of the result.
    setsockopt(&receiver, sockopt::RcvBufForce, &(64 << 20))?;
    setsockopt(&receiver, sockopt::ReceiveTimestampns, &true)?;
    let (sender, to) =
        (ends.sender.run(|| Ok(UdpSocket::bind((ends.from, 0))?))?, receiver.local_addr()?);
    let is_over = AtomicBool::new(false);
    let (port_id, sent) = thread::scope(|scope| {
        let stream = scope.spawn(|| {
            // Above the daemons, so that their reaction does not pause the stream itself.
            let _ = time::set_realtime_priority(ThreadPriority::Traffic);
            let (mut next, mut payload, mut number) = (Instant::now(), [0; PAYLOAD], 0_u32);
            while !is_over.load(Ordering::Relaxed) && number < 100_000 {
                payload[..4].copy_from_slice(&number.to_be_bytes());
                let _ = sender.send_to(&payload, to);
                // After a stall it does not catch up in a burst, which would hasten detection.
                (next, number) = ((next + GAP).max(Instant::now()), number + 1);
                sleep(next.saturating_duration_since(Instant::now()));
            }
            number
        });
        let fail = || {
            sleep(SETTLING);
            let Some(port_id) = find_link(testbed, plan, hop)? else { return Ok(None) };
            testbed.fail(port_id)?;
            sleep(OBSERVATION);
            anyhow::Ok(Some(port_id))
        };
        let port_id = fail();
        is_over.store(true, Ordering::Relaxed);
        (port_id, stream.join().unwrap_or(0))
    });
    let Some(port_id) = port_id? else { return Ok(None) };
    let is_disturbed = testbed.adjacencies_lost() > lost_before + 2;
    testbed.repair(port_id)?;
    if is_disturbed {
        return Ok(None);
    }

    let mut arrivals = vec![None; sent as usize];
    while let Some((number, time)) = receive(&receiver) {
        arrivals.get_mut(number as usize).into_iter().for_each(|arrival| *arrival = Some(time));
    }
    let Some(first) = arrivals.iter().position(Option::is_none) else { return Ok(None) };
    let last = arrivals.iter().rposition(Option::is_none).unwrap_or(first);
    let Some(before) = first.checked_sub(1).and_then(|index| arrivals[index]) else {
        return Ok(None);
    };
    let after = arrivals.get(last + 1).copied().flatten();
    Ok(Some(Trial {
        link: [&plan.switches[port_id.switch].name[..], plan.name(plan.far_end(port_id).node())]
            .map(str::to_owned),
        gap_us: after.map_or(OBSERVATION, |after| after.saturating_sub(before)).as_nanos() as f64
            / 1e3,
        has_resumed: after.is_some(),
        lost: arrivals.iter().filter(|arrival| arrival.is_none()).count() as u32,
    }))
}

/// The port that the stream leaves by on its link number `hop`, by the interfaces' counters. They are
/// followed back from the receiver.
fn find_link(testbed: &impl Testbed, plan: &Plan, hop: usize) -> Result<Option<PortId>> {
    const LINKS: usize = 4;
    const PERIOD: Duration = Duration::from_millis(30);
    let mut port_id = plan.cables[plan.hosts.len() - 1].a;
    for _ in hop..LINKS {
        let space = testbed.switch(port_id.switch)?;
        let before = in_namespace(&space, interface::list)?;
        sleep(PERIOD);
        let received = |port: &PortId| {
            let count = |all: &[interface::Interface]| {
                all.iter().find(|at| at.name == port.interface()).map_or(0, |at| at.rx_frames)
            };
            anyhow::Ok(count(&in_namespace(&space, interface::list)?) - count(&before))
        };
        let counts = plan.ports(port_id.switch).map(|port| Ok((received(&port)?, port)));
        let busiest =
            counts.collect::<Result<Vec<_>>>()?.into_iter().max_by_key(|&(count, _)| count);
        match busiest.filter(|&(count, _)| count > 50).map(|(_, port)| plan.far_end(port)) {
            Some(End::Switch(far)) => port_id = far,
            _ => return Ok(None),
        }
    }
    Ok(Some(port_id))
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|row| {
        let gaps = [row.median_gap_us, row.least_gap_us, row.greatest_gap_us];
        let is_endless =
            |us| row.trials.iter().any(|trial| !trial.has_resumed && trial.gap_us == us);
        let [median, least, greatest] =
            gaps.map(|us| format!("{}{:.2}", if is_endless(us) { ">" } else { "" }, us / 1e3));
        cells![row.system, row.trials.len(), median, least, greatest, row.median_lost]
    });
    table(["RECOVERY", "FAILURES", "MEDIAN GAP ms", "LEAST", "GREATEST", "MEDIAN LOST"], rows)
}
