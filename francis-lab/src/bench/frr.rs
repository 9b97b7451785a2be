//! The baseline for recovery: a plan's switches as Linux routers, each with FRR's OSPF, BFD at its
//! floor of 10 ms, and every throttle off. Its daemons have real-time priority, as ours do.
//!
//! A stall of the machine ends every BFD session, and the storm that follows outlasts a trial. So BFD
//! runs only on the links that the benchmark may fail, and a trial in which another is lost is repeated.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use aya::Ebpf;
use aya::maps::Map;
use aya::programs::XdpMode;
use francis_common::maps::Cables;
use francis_switch::dataplane::{Mapped, OBJECT, program};
use francis_switch::interface;
use francis_switch::netns::Netns;
use francis_switch::time::ThreadPriority;
use ipnet::IpNet;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::unistd::{Group, setgid};
use tempfile::TempDir;

use super::{HostPair, Testbed};
use crate::lab::build::{VethEnd, add_veth, in_namespace, mac};
use crate::lab::host::{self, set_up};
use crate::lab::{Cable, End, NONE, Node, Plan, PortId, plan};
use crate::machine::set_sysctl;

const PROGRAMS: &str = "/usr/lib/frr";
const ZEBRA: &str = "zebra work-queue 0\n";
const BFD: &str =
    "bfd\n profile fast\n  detect-multiplier 3\n  receive-interval 10\n  transmit-interval 10\n";

/// Its namespaces have no names, and its daemons die with this process.
pub struct Routers {
    plan: Plan,
    daemons: Vec<Child>,
    switches: Vec<Netns>,
    hosts: Vec<Netns>,
    faults: Mapped<Cables>,
    ebpf: Ebpf,
    files: TempDir,
}

impl Routers {
    pub fn version() -> Option<String> {
        let output =
            Command::new(Path::new(PROGRAMS).join("zebra")).arg("--version").output().ok()?;
        Some(String::from_utf8(output.stdout).ok()?.split_whitespace().nth(2)?.to_owned())
    }

    pub fn start(plan: &Plan) -> Result<Self> {
        let space =
            |_| Netns::new().and_then(|space| space.run(|| host::prepare(None)).map(|()| space));
        let mut ebpf = Ebpf::load(OBJECT)?;
        program(&mut ebpf, "cable")?.load()?;
        let Some(Map::Array(faults)) = ebpf.map("CABLES") else { bail!("no CABLES map") };
        let mut routers = Self {
            plan: plan.clone(),
            daemons: Vec::new(),
            switches: (0..plan.switches.len()).map(space).collect::<Result<_>>()?,
            hosts: (0..plan.hosts.len()).map(space).collect::<Result<_>>()?,
            faults: Mapped::<Cables>::of(faults)?,
            ebpf,
            files: tempfile::Builder::new().prefix("francis-frr-").tempdir()?,
        };
        routers.lay_cables()?;
        (0..plan.switches.len()).try_for_each(|switch| routers.start_router(switch))?;
        routers.await_bfd()?;
        Ok(routers)
    }

    /// A port's interface index and address. Half the index names the cable to the XDP program.
    fn port(&self, port_id: PortId) -> (u32, IpNet) {
        let cable = self.plan.cable_index(port_id);
        let side = u8::from(self.plan.cables[cable].a != port_id);
        let address = match self.plan.far_end(port_id) {
            End::Host(host) => plan::gateways(host)[0],
            End::Switch(_) => {
                IpNet::new_assert(Ipv4Addr::new(10, 254, cable as u8, 1 + side).into(), 30)
            }
        };
        (2 * fault_number(cable) as u32 + u32::from(side), address)
    }

    fn lay_cables(&mut self) -> Result<()> {
        for cable in &self.plan.cables {
            let end = |end: End| {
                let (name, index) = match end {
                    End::Switch(port_id) => (port_id.interface(), self.port(port_id).0),
                    End::Host(_) => (host::INTERFACE.to_owned(), host::IFINDEX),
                };
                VethEnd { name, index, mac: mac(end), mtu: 1500 }
            };
            let (near, far) = (end(End::Switch(cable.a)), end(cable.b));
            let far_space = match cable.b {
                End::Switch(port_id) => &self.switches[port_id.switch],
                End::Host(host) => &self.hosts[host],
            };
            in_namespace(&self.switches[cable.a.switch], async |netlink| {
                add_veth(netlink, &near, &far, far_space).await
            })?;
        }
        for (switch, space) in self.switches.iter().enumerate() {
            let ports: Vec<_> = self
                .plan
                .ports(switch)
                .map(|port_id| (port_id.interface(), self.port(port_id)))
                .collect();
            let cable = program(&mut self.ebpf, "cable")?;
            in_namespace(space, async |netlink| {
                set_sysctl("net/ipv4/ip_forward", "1")?;
                set_sysctl("net/ipv4/conf/all/rp_filter", "0")?;
                // By ports too, as francis hashes.
                set_sysctl("net/ipv4/fib_multipath_hash_policy", "1")?;
                for (name, (index, net)) in &ports {
                    set_sysctl(&format!("net/ipv4/conf/{name}/rp_filter"), "0")?;
                    netlink.address().add(*index, net.addr(), net.prefix_len()).execute().await?;
                    cable.attach_to_if_index(*index, XdpMode::Skb)?;
                    set_up(netlink, name, true).await?;
                }
                set_up(netlink, "lo", true).await
            })?;
        }
        self.hosts.iter().enumerate().try_for_each(|(index, space)| {
            let (address, gateway) = (plan::host_ipv4(index), plan::gateways(index)[0]);
            in_namespace(space, async |netlink| host::connect(netlink, [address], [gateway]).await)
        })
    }

    fn ospf(&self, switch: usize) -> String {
        let interface = |port_id: PortId| {
            let mut lines = match self.plan.far_end(port_id) {
                End::Host(_) => vec!["passive"],
                End::Switch(_) => {
                    vec!["network point-to-point", "hello-interval 1", "retransmit-interval 1"]
                }
            };
            if self.is_watched(self.plan.cable_at(port_id)) {
                lines.extend(["bfd", "bfd profile fast"]);
            }
            let lines: String = lines.iter().map(|line| format!(" ip ospf {line}\n")).collect();
            format!("interface {}\n{lines} ip ospf area 0\n", port_id.interface())
        };
        let id = plan::addresses(Node::Switch(switch))[0];
        let timers =
            " timers throttle spf 0 0 0\n timers throttle lsa all 0\n timers lsa min-arrival 0\n";
        format!("router ospf\n ospf router-id {id}\n log-adjacency-changes\n{timers}")
            + &self.plan.ports(switch).map(interface).collect::<String>()
    }

    /// Whether it is a link of one of the switches just above the receiver's.
    fn is_watched(&self, cable: &Cable) -> bool {
        let last = self.plan.cables[self.plan.hosts.len() - 1].a.switch;
        let mut neighbours = self.plan.ports(last).map(|port_id| self.plan.far_end(port_id).node());
        neighbours.any(|node| cable.ports().any(|port_id| Node::Switch(port_id.switch) == node))
    }

    fn start_router(&mut self, switch: usize) -> Result<()> {
        let directory = self.files.path().join(switch.to_string());
        fs::create_dir(&directory)?;
        let group = Group::from_name("frrvty")?.context("FRR's group frrvty is missing")?.gid;
        for (name, config) in [("zebra", ZEBRA), ("bfdd", BFD), ("ospfd", &self.ospf(switch))] {
            let file = |ending: &str| directory.join(format!("{name}.{ending}"));
            fs::write(file("conf"), config)?;
            let mut command = Command::new(Path::new(PROGRAMS).join(name));
            command.args(["-u", "root", "-g", "frrvty", "-P", "0", "-f"]).arg(file("conf"));
            command.arg("-i").arg(file("pid")).arg("--vty_socket").arg(&directory);
            command.arg("-z").arg(directory.join("zserv.api"));
            let log = File::create(file("log"))?;
            command.args(["--log", "stdout"]).stdin(Stdio::null());
            command.stdout(log.try_clone()?).stderr(log);
            let priority =
                if name == "bfdd" { ThreadPriority::Traffic } else { ThreadPriority::Daemon };
            let space = self.switches[switch].as_fd().try_clone_to_owned()?;
            // SAFETY: these are plain system calls, which are safe between fork and exec.
            unsafe {
                command.pre_exec(move || {
                    setns(&space, CloneFlags::CLONE_NEWNET)?;
                    // FRR keeps files at fixed paths, where the machine's own FRR may have its.
                    unshare(CloneFlags::CLONE_NEWNS)?;
                    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE)?;
                    for path in ["/var/tmp", "/run"] {
                        mount(Some("tmpfs"), path, Some("tmpfs"), MsFlags::empty(), NONE)?;
                    }
                    nix::unistd::mkdir("/run/frr", nix::sys::stat::Mode::S_IRWXU)?;
                    let parameters = libc::sched_param { sched_priority: priority as i32 };
                    libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters);
                    // A later change of group would cancel the signal.
                    setgid(group)?;
                    Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)
                });
            }
            self.daemons
                .push(command.spawn().with_context(|| format!("cannot start FRR's {name}"))?);
            let deadline = Instant::now() + Duration::from_secs(10);
            while !file("vty").exists() {
                let log = || fs::read_to_string(file("log")).unwrap_or_default();
                ensure!(Instant::now() < deadline, "FRR's {name} did not start: {}", log());
                sleep(Duration::from_millis(5));
            }
        }
        Ok(())
    }

    /// Waits until BFD runs at its full rate, in both directions, and a while longer.
    fn await_bfd(&self) -> Result<()> {
        let watched = self.plan.fabric_cables().iter().filter(|cable| self.is_watched(cable));
        let ports: Vec<PortId> = watched.flat_map(Cable::ports).collect();
        let received = || {
            let count = |&port_id: &PortId| {
                let all = in_namespace(&self.switches[port_id.switch], interface::list)?;
                let own = all.iter().find(|at| at.name == port_id.interface());
                Ok(own.map_or(0, |at| at.rx_frames))
            };
            ports.iter().map(count).collect::<Result<Vec<u64>>>()
        };
        let deadline = Instant::now() + Duration::from_secs(90);
        loop {
            let before = received()?;
            sleep(Duration::from_millis(500));
            if received()?.iter().zip(before).all(|(after, before)| after - before >= 40) {
                sleep(Duration::from_secs(2));
                return Ok(());
            }
            ensure!(Instant::now() < deadline, "FRR's BFD sessions did not come up");
        }
    }
}

/// A cable's number in the XDP program. It is above the hosts' interface index, and never 0.
fn fault_number(cable: usize) -> u64 {
    1000 + cable as u64
}

impl Testbed for Routers {
    fn ends(&self) -> Result<HostPair> {
        let last = self.hosts.len() - 1;
        let (sender, receiver) = (self.hosts[0].try_clone()?, self.hosts[last].try_clone()?);
        Ok(HostPair { sender, receiver, from: plan::host_ipv4(0), to: plan::host_ipv4(last) })
    }

    fn switch(&self, index: usize) -> Result<Netns> {
        self.switches[index].try_clone()
    }

    fn fail(&self, port_id: PortId) -> Result<()> {
        self.faults.blackholed.set(fault_number(self.plan.cable_index(port_id)));
        Ok(())
    }

    fn repair(&self, _: PortId) -> Result<()> {
        self.faults.blackholed.set(0);
        self.await_bfd()
    }

    fn adjacencies_lost(&self) -> usize {
        let log = |switch: usize| {
            fs::read_to_string(self.files.path().join(format!("{switch}/ospfd.log")))
        };
        (0..self.switches.len()).flat_map(log).map(|log| log.matches("Full -> ").count()).sum()
    }
}

impl Drop for Routers {
    fn drop(&mut self) {
        self.daemons.iter_mut().for_each(|daemon| drop(daemon.kill()));
        self.daemons.iter_mut().for_each(|daemon| drop(daemon.wait()));
    }
}
