//! Tries each thing that a lab needs of this machine, in namespaces that vanish afterwards.

use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use aya::programs::XdpMode;
use francis_common::Mac;
use francis_control::config::link::LinkSettings;
use francis_switch::config::DEFAULT_TOLERANCE;
use francis_switch::dataplane::DataPlane;
use francis_switch::netns::Netns;
use francis_switch::time;
use serde::Serialize;
use socket2::{Domain, Socket, Type};

use super::build::{VethEnd, add_veth, in_namespace};
use super::{capacity, host, uplink};
use crate::machine::{self, find_program};

#[derive(Serialize)]
pub struct Check {
    pub name: &'static str,
    pub ok: bool,
    /// Whether every lab needs this check to pass.
    pub required: bool,
    pub problem: Option<String>,
    pub mend: Option<String>,
}

#[derive(Default)]
pub struct Checks(pub Vec<Check>);

impl Checks {
    fn require<T>(&mut self, name: &'static str, result: Result<T>, mend: &str) -> Option<T> {
        let problem = result.as_ref().err().map(|error| format!("{error:#}"));
        let mend = problem.as_ref().map(|_| mend.to_owned());
        self.0.push(Check { name, ok: result.is_ok(), required: true, problem, mend });
        result.ok()
    }

    fn advise(&mut self, name: &'static str, result: Result<()>, mend: &str) {
        self.require(name, result, mend);
        self.0.last_mut().into_iter().for_each(|check| check.required = false);
    }

    /// Stops at a failure that leaves the later checks nothing to try.
    pub fn check_required(&mut self) -> Option<()> {
        const PRIVILEGE: &str = "in a container, run it privileged";
        self.require("root", machine::require_root(), "run it with sudo")?;
        let mend = format!("the kernel needs CONFIG_NET_NS; {PRIVILEGE}");
        let space = self.require("network namespaces", Netns::new(), &mend)?;
        let settings = space.run(|| host::prepare(None));
        let mend = format!("/proc/sys must be writable; {PRIVILEGE}");
        self.require("network settings", settings, &mend);
        self.require("BPF file system", has_bpffs(), "the kernel needs CONFIG_BPF_SYSCALL");
        let mend = format!("use a newer kernel, with CONFIG_BPF_SYSCALL; {PRIVILEGE}");
        let program = self.require("XDP program", DataPlane::load(true, true, None, None), &mend);

        let end = |name: &str, index: u32| VethEnd {
            name: name.into(),
            index,
            mac: Mac([2, 0, 0, 0, 0, index as u8]),
            mtu: 1500,
        };
        let (near, far) = (end(host::INTERFACE, host::IFINDEX), end("peer", host::IFINDEX + 1));
        let pair =
            in_namespace(&space, async |netlink| add_veth(netlink, &near, &far, &space).await);
        self.require("veth", pair, "modprobe veth")?;
        let bucket = in_namespace(&space, async |netlink| {
            uplink::shape(netlink, &LinkSettings::default(), DEFAULT_TOLERANCE).await
        });
        self.require("tbf qdisc", bucket, "modprobe sch_tbf");
        let mut program = program?;
        self.require("kernel", has_broadcast(&mut program), "install a newer kernel");
        let attached = space.run(|| program.attach(far.index, XdpMode::Driver));
        self.require("native XDP on veth", attached, "install a newer kernel")
    }

    pub fn check_optional(&mut self) {
        let mend = "give the process CAP_SYS_NICE, and its cgroup a real-time budget";
        let priority =
            thread::spawn(|| time::set_realtime_priority(time::ThreadPriority::LinkEngine)).join();
        self.advise("real-time priority", priority.unwrap_or(Ok(())), mend);
        let ipv6 =
            machine::has_ipv6().then_some(()).context("it is turned off, so labs have only IPv4");
        self.advise("IPv6", ipv6, "boot without ipv6.disable=1");
        self.advise("neighbour table", room_for_hosts(), &capacity::neighbour_mend(16_384));
        let xsk = Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None)
            .map(drop)
            .context("cannot open a socket, so no stand-alone switch can run");
        self.advise("AF_XDP", xsk, "the kernel needs CONFIG_XDP_SOCKETS");
        self.advise("iperf3", find_program("iperf3"), "apt install iperf3");
    }
}

impl Check {
    pub fn explanation(&self) -> Option<String> {
        Some(format!("{} (mend: {})", self.problem.as_ref()?, self.mend.as_ref()?))
    }
}

/// A line for each essential thing that this machine lacks, to follow the error of a failed `up`.
pub fn causes() -> String {
    let mut checks = Checks::default();
    checks.check_required();
    let line =
        |check: &Check| Some(format!("\n  missing: {}: {}", check.name, check.explanation()?));
    checks.0.iter().filter_map(line).collect()
}

/// Distributions backport features, so the kernel's version says nothing of this.
fn has_broadcast(program: &mut DataPlane) -> Result<()> {
    ensure!(program.try_broadcast()?, "XDP cannot redirect a frame to several interfaces");
    Ok(())
}

fn has_bpffs() -> Result<()> {
    let listed =
        fs::read_to_string("/proc/filesystems")?.split_whitespace().any(|name| name == "bpf");
    ensure!(listed, "/proc/filesystems does not list it");
    Ok(())
}

fn room_for_hosts() -> Result<()> {
    let hosts = capacity::most_hosts().unwrap_or(usize::MAX);
    ensure!(hosts >= 256, "it has room for only {hosts} hosts in all labs");
    Ok(())
}
