//! What failure detection costs an idle `fattree4`, and whether an overloaded one fools it.

use std::fs;
use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, available_parallelism, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_control::balancing::Balancer;
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::Delay;
use francis_switch::events::EventLog;
use serde::Serialize;

use super::{BenchLab, Settings};
use crate::lab::{Request, host_ipv4};
use crate::machine::CpuTime;

const IDLE: Duration = Duration::from_secs(5);

#[derive(Serialize)]
pub struct Report {
    /// The daemons' CPU use in an idle lab, as a share of one core.
    idle_cpu: f64,
    loaded_seconds: u16,
    /// The CPU use under load, as a share of all cores.
    loaded_cpu: f64,
    goodput_bps: f64,
    false_failures: usize,
}

/// Each host sends TCP to another pod as fast as it can, beside two spinning threads for each core.
pub fn measure(settings: &Settings) -> Result<Report> {
    let BenchLab { lab, plan, .. } = &BenchLab::up(settings, Balancer::default(), &["fattree4"])?;
    let state = lab.state()?;
    let daemons = state.daemons.iter().filter_map(|daemon| daemon.pid);
    let processes: Vec<u32> = daemons.chain(state.link_engine.pid).collect();
    sleep(Duration::from_secs(1));
    let before = time_used(&processes)?;
    sleep(IDLE);
    let idle_cpu = (time_used(&processes)? - before).div_duration_f64(IDLE);

    // Links with no delay, with a short one and with a long one are probed in three different ways.
    for (first, delay) in [(0, Duration::from_micros(100)), (1, Duration::from_millis(20))] {
        let cables = (plan.hosts.len() + first..plan.cables.len()).step_by(5).collect();
        let change = LinkOverrides { delay: Some(Delay(delay)), ..Default::default() };
        lab.ask::<()>(&Request::SetLink { cables, change, from: None })?;
    }
    let connect = |from: usize| {
        let to = (from + plan.hosts.len() / 2) % plan.hosts.len();
        let [sender, receiver] = [from, to].map(|host| lab.namespace(&plan.hosts[host].name));
        let listener = receiver?.run(|| Ok(TcpListener::bind((host_ipv4(to), 0))?))?;
        let sender = sender?.run(|| Ok(TcpStream::connect(listener.local_addr()?)?))?;
        Ok((sender, listener.accept()?.0))
    };
    let flows = (0..plan.hosts.len()).map(connect).collect::<Result<Vec<_>>>()?;
    let (length, start, hogs) =
        (Duration::from_secs(settings.seconds.into()), CpuTime::now()?, available_parallelism()?);
    let end = Instant::now() + length;
    let bytes: u64 = thread::scope(|scope| {
        for _ in 0..2 * hogs.get() {
            scope.spawn(|| while Instant::now() < end {});
        }
        let receivers = flows.iter().map(|(sender, receiver)| {
            scope.spawn(move || io::copy(&mut io::repeat(0).take(1 << 40), &mut &*sender));
            scope.spawn(move || {
                let (mut buffer, mut bytes) = (vec![0; 1 << 16], 0);
                while let Ok(count @ 1..) = (&*receiver).read(&mut buffer) {
                    bytes += count as u64;
                }
                bytes
            })
        });
        let receivers: Vec<_> = receivers.collect();
        sleep(length);
        for stream in flows.iter().flat_map(|(sender, receiver)| [sender, receiver]) {
            let _ = stream.shutdown(std::net::Shutdown::Both);
        }
        receivers.into_iter().map(|receiver| receiver.join().unwrap_or(0)).sum()
    });
    let loaded_cpu = CpuTime::now()?.busy_since(start);
    sleep(Duration::from_millis(100));
    let events = (0..plan.switches.len())
        .flat_map(|switch| EventLog::in_directory(&lab.switch_directory(switch)).read());
    Ok(Report {
        idle_cpu,
        loaded_seconds: settings.seconds,
        loaded_cpu,
        goodput_bps: bytes as f64 * 8.0 / length.as_secs_f64(),
        false_failures: events.filter(|event| event.kind == "link-down").count(),
    })
}

/// The scheduler's exact count, since `/proc/PID/stat` may only sample at each tick.
fn time_used(processes: &[u32]) -> Result<Duration> {
    let mut nanos = 0;
    for process in processes {
        for task in fs::read_dir(format!("/proc/{process}/task"))? {
            let figures = fs::read_to_string(task?.path().join("schedstat"))?;
            nanos += figures.split(' ').next().context("an empty schedstat")?.parse::<u64>()?;
        }
    }
    Ok(Duration::from_nanos(nanos))
}

pub fn describe(report: &Report) -> String {
    format!(
        "An idle fattree4 uses {:.1}% of one core.\n\
         In {} s with {:.0}% of all cores busy and {:.0} Mbit/s of TCP, it declared {} dead.",
        report.idle_cpu * 100.0,
        report.loaded_seconds,
        report.loaded_cpu * 100.0,
        report.goodput_bps / 1e6,
        crate::text::counted(report.false_failures, "link")
    )
}
