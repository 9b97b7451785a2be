//! `francis pingall`: real ICMP echoes between all hosts, from one socket in each.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::net::SocketAddr;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use etherparse::{IcmpEchoHeader, Icmpv4Header, Icmpv4Type, Icmpv6Header, Icmpv6Type, Ipv4Slice};
use serde::{Deserialize, Serialize};
use socket2::{Domain, Protocol, Socket, Type};

use super::output::Output;
use crate::lab::api::PartState;
use crate::lab::cluster::enter;
use crate::lab::{Lab, LabState, Node, Plan, addresses};
use crate::{machine, slurm};

const IPV4: usize = 0;
const FAMILIES: [&str; 2] = ["ipv4", "ipv6"];
/// A pair is unreachable after this many rounds in which no new pair answered.
const MAX_SILENT_ROUNDS: u32 = 2;
/// The wait for replies in each round. Over the rounds, a full queue at 1 Mbit/s can drain.
const WAIT: Duration = Duration::from_millis(600);

#[derive(Serialize, Deserialize)]
struct Report {
    /// Ordered pairs of different hosts.
    pairs: usize,
    /// The number of pairs that answered in every address family that was tried.
    reachable: usize,
    unreachable: Vec<Failure>,
}

#[derive(Serialize, Deserialize)]
struct Failure {
    from: String,
    to: String,
    family: String,
}

/// In this order, each step has every host send one echo, and every host receive one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Echo {
    /// The receiver is this many hosts after the sender.
    step: usize,
    family: usize,
    from: usize,
}

/// `families` says whether to try IPv4, and whether IPv6.
pub fn run(lab: &Lab, families: [bool; 2], output: Output) -> Result<()> {
    machine::raise_file_limit()?;
    let state = lab.state()?;
    let plan = &state.plan;
    if !families[IPV4] {
        plan.require_ipv6()?;
    }
    let hosts = plan.hosts.len();
    let silent = match lab.is_spread() {
        true => from_all_parts(lab, &state, families)?,
        false => Pinger::new(lab, plan, families)?.run(plan),
    };
    let failure = |echo: &Echo| Failure {
        from: plan.hosts[echo.from].name.clone(),
        to: plan.hosts[(echo.from + echo.step) % hosts].name.clone(),
        family: FAMILIES[echo.family].to_owned(),
    };
    let pairs = hosts * hosts.saturating_sub(1);
    let failed = silent.iter().map(|echo| (echo.from, echo.step)).collect::<BTreeSet<_>>().len();
    let mut silent: Vec<&Echo> = silent.iter().collect();
    silent.sort_by_key(|echo| (echo.from, (echo.from + echo.step) % hosts));
    let report = Report {
        pairs,
        reachable: pairs - failed,
        unreachable: silent.into_iter().map(failure).collect(),
    };
    output.emit(&report, |report| {
        let shown = report.unreachable.iter().take(20);
        let lines = shown.map(|Failure { from, to, family }| {
            format!("{from} -> {to}: no answer over {family}\n")
        });
        let more = if report.unreachable.len() > 20 { "... (--json lists all)\n" } else { "" };
        format!(
            "{}{more}{} of {pairs} pairs reachable",
            lines.collect::<String>(),
            report.reachable
        )
    })?;
    ensure!(failed == 0, "{failed} of {pairs} pairs are unreachable");
    Ok(())
}

/// The echoes that these hosts send.
fn echoes(plan: &Plan, families: [bool; 2], hosts: impl Iterator<Item = usize>) -> BTreeSet<Echo> {
    let mut echoes = BTreeSet::new();
    for from in hosts {
        for family in plan.in_use([0, 1]).into_iter().filter(|&family| families[family]) {
            echoes.extend((1..plan.hosts.len()).map(|step| Echo { step, family, from }));
        }
    }
    echoes
}

/// Has each Slurm node ping from its own hosts, and returns the echoes that had no answer.
fn from_all_parts(lab: &Lab, state: &LabState, families: [bool; 2]) -> Result<BTreeSet<Echo>> {
    let (plan, hosts, mut steps) = (&state.plan, state.plan.hosts.len(), Vec::new());
    for (part, node) in state.parts.iter().enumerate().filter(|it| it.1.state == PartState::Up) {
        let mut srun = enter::command(lab, state, part, false)?;
        let only = [("-4", [true, false]), ("-6", [false, true])].into_iter();
        srun.args(["pingall", "--json"]).args(only.filter(|it| it.1 == families).map(|it| it.0));
        srun.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        steps.push((node, srun.spawn().map_err(|error| slurm::cannot_start(&srun, &error))?));
    }
    let mut silent = echoes(plan, families, (0..hosts).filter(|&host| !state.has_host(host)));
    let indices = BTreeMap::from_iter(plan.hosts.iter().map(|host| &host.name).zip(0..));
    for (node, step) in steps {
        let output = step.wait_with_output()?;
        let report: Report = serde_json::from_slice(&output.stdout).ok().with_context(|| {
            let cause = slurm::last_error(&String::from_utf8_lossy(&output.stderr));
            format!("on {}: {}", node.name, cause.unwrap_or_else(|| output.status.to_string()))
        })?;
        for Failure { from, to, family } in report.unreachable {
            let (from, to, family) = (indices[&from], indices[&to], family != FAMILIES[IPV4]);
            silent.insert(Echo { step: (to + hosts - from) % hosts, family: family.into(), from });
        }
    }
    Ok(silent)
}

struct Pinger {
    /// For each host of this machine, a raw socket for each address family.
    sockets: Vec<Vec<Socket>>,
    id: u16,
    unanswered: BTreeSet<Echo>,
}

impl Pinger {
    fn new(lab: &Lab, plan: &Plan, families: [bool; 2]) -> Result<Self> {
        let kinds =
            plan.in_use([(Domain::IPV4, Protocol::ICMPV4), (Domain::IPV6, Protocol::ICMPV6)]);
        let open =
            |&(domain, protocol)| Ok(Socket::new(domain, Type::RAW.nonblocking(), Some(protocol))?);
        let in_host = || kinds.iter().map(open).collect();
        let of_host = |host: usize| match plan.is_local(Node::Host(host)) {
            true => lab.namespace(&plan.hosts[host].name)?.run(in_host),
            false => Ok(Vec::new()),
        };
        let sockets = (0..plan.hosts.len()).map(of_host).collect::<Result<_>>()?;
        let unanswered = echoes(plan, families, plan.local_hosts());
        Ok(Self { sockets, id: std::process::id() as u16, unanswered })
    }

    fn run(mut self, plan: &Plan) -> BTreeSet<Echo> {
        // Slow enough that a few hosts' echoes together fit the slowest link.
        let links = plan.cables.iter().flat_map(|cable| cable.directions());
        let slowest =
            links.filter_map(|link| plan.dilation.link_on_wall(link).rate.bits_per_second()).min();
        let pause =
            Duration::from_secs_f64(slowest.map_or(0.0, |rate| 4000.0 / rate as f64).min(0.1));
        let mut silent_rounds = 0;
        while silent_rounds < MAX_SILENT_ROUNDS && !self.unanswered.is_empty() {
            let round: Vec<Echo> = self.unanswered.iter().copied().collect();
            for step in round.chunk_by(|a, b| (a.step, a.family) == (b.step, b.family)) {
                step.iter().for_each(|&echo| self.send(echo));
                sleep(pause);
                self.collect();
            }
            let deadline = Instant::now() + WAIT + 2 * plan.dilation.to_wall(plan.longest_delay());
            while !self.unanswered.is_empty() && Instant::now() < deadline {
                sleep(Duration::from_millis(2));
                self.collect();
            }
            silent_rounds = if self.unanswered.len() < round.len() { 0 } else { silent_rounds + 1 };
        }
        self.unanswered
    }

    fn send(&self, Echo { step, family, from }: Echo) {
        let echo = IcmpEchoHeader { id: self.id, seq: step as u16 };
        let message = if family == IPV4 {
            Icmpv4Header::with_checksum(Icmpv4Type::EchoRequest(echo), &[]).to_bytes().to_vec()
        } else {
            Icmpv6Header::new(Icmpv6Type::EchoRequest(echo)).to_bytes().to_vec()
        };
        let to = addresses(Node::Host((from + step) % self.sockets.len()))[family];
        // A host that cannot send is simply one that gets no answer.
        let _ = self.sockets[from][family].send_to(&message, &SocketAddr::new(to, 0).into());
    }

    fn collect(&mut self) {
        let mut buffer = [0; 256];
        for (from, pair) in self.sockets.iter().enumerate() {
            for (family, mut socket) in pair.iter().enumerate() {
                while let Ok(length) = socket.read(&mut buffer) {
                    if let Some(echo) =
                        reply(family, &buffer[..length]).filter(|echo| echo.id == self.id)
                    {
                        self.unanswered.remove(&Echo { step: echo.seq.into(), family, from });
                    }
                }
            }
        }
    }
}

/// A raw socket gives IPv4 packets with their IP header, and IPv6 packets without.
fn reply(family: usize, bytes: &[u8]) -> Option<IcmpEchoHeader> {
    if family == IPV4 {
        let (header, _) =
            Icmpv4Header::from_slice(Ipv4Slice::from_slice(bytes).ok()?.payload().payload).ok()?;
        if let Icmpv4Type::EchoReply(echo) = header.icmp_type { Some(echo) } else { None }
    } else {
        let (header, _) = Icmpv6Header::from_slice(bytes).ok()?;
        if let Icmpv6Type::EchoReply(echo) = header.icmp_type { Some(echo) } else { None }
    }
}
