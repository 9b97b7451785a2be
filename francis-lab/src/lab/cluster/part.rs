//! The process that `srun` starts on each node. It makes the tunnels, starts the part's supervisor,
//! and passes the head's calls on.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{env, io, thread};

use anyhow::{Context, Result, ensure};
use francis_switch::events::{Event, EventLog, Follower};
use francis_switch::remote::{self, Key};
use francis_switch::time;
use nix::unistd::geteuid;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use super::latency;
use super::messages::{
    Call, Connect, Failure, Order, PREFIX, Prepare, Ready, Report, Start, Started,
};
use super::underlay::Underlay;
use crate::lab::api::Query;
use crate::lab::build::in_namespace;
use crate::lab::query::stats;
use crate::lab::tunnels::{self, Vxlan};
use crate::lab::{
    Lab, LabGuard, Plan, Request, TcpSettings, capacity, isolation, plugins, private, tcp,
    tcp_buffers,
};
use crate::machine::{self, Machine};
use crate::{failure, slurm};

/// The hidden command that calls [`run`].
pub const COMMAND: &str = "slurm-part";

/// Writes one line to the head.
type Writer = fn(&str) -> io::Result<()>;

/// Runs a part until its standard input closes, or its supervisor ends.
pub fn run(lab: &Lab, write: Writer) -> Result<()> {
    if !geteuid().is_root() {
        return Err(slurm::as_root()?.args([COMMAND, "--lab", &lab.to_string()]).exec().into());
    }
    isolation::enter()?;
    machine::raise_file_limit()?;
    let Prepare { order, addresses, key } = receive()?;
    let mut plan = order.plan.clone();
    answer(write, prepare(&order, &addresses, &mut plan))?;
    answer(write, connect(&plan, &receive()?))?;
    let Start { latencies, cc, has_ipv6 } = receive()?;
    (plan.placement.latencies, plan.tcp.cc, plan.has_ipv6) = (latencies, cc, has_ipv6);
    plan.measure_round_trip();
    let address = SocketAddr::new(addresses[own_part(&plan)], 0);

    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (callers, mut calls) = mpsc::channel(64);
        let started = async {
            let address = remote::serve(address, Key::new(&key)?, |call| call, callers).await?;
            tcp::check_available(&plan.tcp.cc)?;
            let (guard, pid) = (LabGuard::start(lab, &plan)?, std::process::id());
            anyhow::Ok((guard, Started { address, pid, processes: lab.ask(&Request::Processes)? }))
        };
        let (guard, started) = started.await.or_else(|error| fail(write, error))?;
        answer(write, Ok(started))?;
        let (sender, mut ended) = oneshot::channel();
        let wait = || drop(io::copy(&mut io::stdin(), &mut io::sink()));
        thread::spawn(move || sender.send(guard.hold(wait)));
        let part = Arc::new(Part::new(lab, plan));
        // Or the switches of a busy node could keep it from showing that it is alive.
        let _ = time::set_realtime_priority(time::ThreadPriority::Daemon);
        loop {
            tokio::select! {
                Some((call, reply)) = calls.recv() => match call {
                    Call::Time => reply.send(Ok(time::now())),
                    call => {
                        let part = part.clone();
                        thread::spawn(move || {
                            reply.send(time::set_normal_priority().and_then(|()| part.answer(call)))
                        });
                    }
                },
                result = &mut ended => return result?,
            }
        }
    })
}

fn own_part(plan: &Plan) -> usize {
    plan.placement.own.unwrap_or(0)
}

fn receive<T: DeserializeOwned>() -> Result<T> {
    Ok(serde_json::from_str(&io::stdin().lines().next().context("the lab was given up")??)?)
}

fn answer(write: Writer, result: Result<impl Serialize>) -> Result<()> {
    let value = result.or_else(|error| fail(write, error))?;
    Ok(write(&format!("{PREFIX}{}", json!({ "Ok": value })))?)
}

fn fail<T>(write: Writer, error: anyhow::Error) -> Result<T> {
    let (message, is_bad_input) = (format!("{error:#}"), failure::is_bad_input(&error));
    write(&format!("{PREFIX}{}", json!({ "Err": Failure { message, is_bad_input } })))?;
    Err(error)
}

/// Checks all that the submitting machine could not, and builds the plug-ins here.
fn prepare(order: &Order, addresses: &[IpAddr], plan: &mut Plan) -> Result<Ready> {
    order.program.check()?;
    if !plan.builds.is_empty() || plan.private.iter().any(|path| path.is_relative()) {
        let directory = Path::new(&order.directory);
        env::set_current_dir(directory).with_context(|| {
            format!("root cannot enter {} (work in a shared folder)", directory.display())
        })?;
    }
    let (builds, _) = plugins::prepare(plan.balancing.lb, plan.recovery.scheme, &plan.parameters)?;
    let hashes = |it: &francis_switch::plugin::Builds| {
        [&it.balancer, &it.reaction].map(|built| built.as_ref().map(|built| built.sha256.clone()))
    };
    ensure!(hashes(&builds) == hashes(&plan.builds), "a plug-in's source is another one there");
    plan.builds = builds;
    let (switches, hosts) = (plan.local_switches().count(), plan.local_hosts().count());
    let whole = capacity::memory(&plan.to_topology(plan.cables.iter()));
    let share = whole / plan.switches.len() as u64 * switches as u64;
    capacity::check_room(&format!("its part of {}", plan.topology), [switches, hosts], share)?;
    plan.private = private::check(&plan.private, hosts)?;
    tcp_buffers::size(plan)?;

    let (own, mut others) = (own_part(plan), addresses.to_vec());
    let underlay = Underlay::find(order.underlay.as_deref(), others.remove(own), &others)?;
    let link_mtu = |(cable, _): (usize, _)| plan.cables[cable].settings.mtu.bytes();
    if let Some(mtu) = plan.own_cut_cables().map(link_mtu).max() {
        underlay.check_mtu(mtu.into(), plan.overhead())?;
    }
    Ok(Ready {
        underlay: underlay.address,
        speed: underlay.speed(),
        default_cc: TcpSettings::choose(None, false)?.cc,
        has_ipv6: machine::has_ipv6(),
        machine: Machine::this()?,
    })
}

/// Makes the VXLAN devices, and returns the latency to each part that they lead to.
fn connect(
    plan: &Plan,
    Connect { underlay, first_id }: &Connect,
) -> Result<BTreeMap<usize, Duration>> {
    let (own, space) = (own_part(plan), tunnels::create_namespace()?);
    let end = |name, cable: usize, id: usize, peer: usize| Vxlan {
        name,
        id: first_id + id as u32,
        local: underlay[own],
        remote: underlay[peer],
        mtu: u32::from(plan.cables[cable].settings.mtu.bytes()) + plan.overhead(),
    };
    let (mut devices, mut widest) = (Vec::new(), BTreeMap::<usize, (u16, usize)>::new());
    for (cable, peer) in plan.own_cut_cables() {
        devices.push(end(tunnels::vxlan_name(cable), cable, cable, peer));
        let most = widest.entry(peer).or_default();
        *most = (*most).max((plan.cables[cable].settings.mtu.bytes(), cable));
    }
    // The pings to each peer have a tunnel of their own, as wide as the widest link to that peer.
    let (links, peers) = (devices.len(), BTreeSet::from_iter(widest.keys().copied()));
    for (&peer, &(_, cable)) in &widest {
        devices.push(end(latency::device(peer), cable, plan.cables.len() + cable, peer));
    }
    tunnels::add_vxlans(&space, &devices)?;
    for &peer in &peers {
        in_namespace(&space, async |netlink| latency::add_address(netlink, own, peer).await)?;
    }
    let measure = |(&peer, device): (&usize, &Vxlan)| {
        Ok((peer, latency::measure(own, peer, &plan.placement.nodes[peer], device.mtu)?))
    };
    space.run(|| peers.iter().zip(&devices[links..]).map(measure).collect())
}

struct Part {
    lab: Lab,
    /// As it was at the start.
    plan: Plan,
    events: Mutex<Events>,
}

/// The events that the head may not have yet. An answer can be lost, so they stay until it says so.
struct Events {
    logs: Vec<(Option<usize>, Follower)>,
    kept: VecDeque<(Option<usize>, Event)>,
    forgotten: usize,
}

impl Part {
    fn new(lab: &Lab, plan: Plan) -> Self {
        let follow = |switch: Option<usize>| {
            let directory = switch.map_or_else(|| lab.directory(), |it| lab.switch_directory(it));
            (switch, EventLog::in_directory(&directory).follow())
        };
        let logs = plan.local_switches().map(Some).chain([None]).map(follow).collect();
        let events = Mutex::new(Events { logs, kept: VecDeque::new(), forgotten: 0 });
        Self { lab: lab.clone(), plan, events }
    }

    fn answer(&self, call: Call) -> Result<Value> {
        let Self { lab, plan, .. } = self;
        Ok(match call {
            Call::Time => json!(time::now()),
            Call::Report { seen } => json!(self.report(seen)?),
            Call::Lab(Request::Relay(switch, query)) => match query {
                Query::Daemon(request) => {
                    francis_switch::rpc::call(&lab.switch_directory(switch), &request)?
                }
                Query::Stats { reset } => json!(stats::of_switch(lab, plan, switch, reset)?),
                Query::Tally => json!(stats::tally_of(lab, plan, switch)?),
                Query::HostQueue(host) => json!(stats::host_queue(lab, plan, host)?),
            },
            Call::Lab(request) => francis_switch::rpc::call(&lab.directory(), &request)?,
        })
    }

    fn report(&self, seen: usize) -> Result<Report> {
        let count = async |netlink: &_| tunnels::count(netlink, &self.plan).await;
        let frames = in_namespace(&tunnels::namespace()?, count)?;
        let processes = self.lab.ask(&Request::Processes)?;
        let mut events = self.events.lock().unwrap_or_else(PoisonError::into_inner);
        let Events { logs, kept, forgotten } = &mut *events;
        *forgotten += kept.drain(..seen.saturating_sub(*forgotten).min(kept.len())).count();
        for (switch, log) in logs {
            kept.extend(log.read().into_iter().map(|event| (*switch, event)));
        }
        Ok(Report { processes, events: kept.iter().cloned().collect(), frames })
    }
}
