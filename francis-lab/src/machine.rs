//! This machine's kernel settings, memory and CPU load.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

static RUNS_LABS: AtomicBool = AtomicBool::new(true);

/// For a command that plans labs for other machines, so that this one's limits do not count.
pub fn leave_labs_to_nodes() {
    RUNS_LABS.store(false, Ordering::Relaxed);
}

/// Whether this command's labs are on this machine.
pub fn runs_labs() -> bool {
    RUNS_LABS.load(Ordering::Relaxed)
}

pub fn require_root() -> Result<()> {
    if !nix::unistd::geteuid().is_root() {
        bail!("this needs root, for network namespaces and XDP (run it with sudo)");
    }
    Ok(())
}

/// A large lab takes a few descriptors for each node.
pub fn raise_file_limit() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

/// Reads a setting such as `net/ipv4/tcp_ecn`, in the calling thread's namespace.
pub fn sysctl(name: &str) -> Result<String> {
    let value = fs::read_to_string(format!("/proc/sys/{name}"));
    Ok(value.with_context(|| format!("cannot read {name}"))?.trim().to_owned())
}

pub fn set_sysctl(name: &str, value: &str) -> Result<()> {
    fs::write(format!("/proc/sys/{name}"), value)
        .with_context(|| format!("cannot set {name} to {value}"))
}

/// False on a machine that was booted with `ipv6.disable=1`, or whose kernel has no IPv6.
pub fn has_ipv6() -> bool {
    fs::exists("/proc/sys/net/ipv6").unwrap_or(false)
}

/// A figure in kB from a file such as `/proc/meminfo`, in bytes.
pub fn memory_figure(file: &str, key: &str) -> Result<u64> {
    let text = fs::read_to_string(file)?;
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(':')?.split_whitespace().next());
    Ok(value.with_context(|| format!("{file} has no {key}"))?.parse::<u64>()? * 1024)
}

pub fn available_memory() -> Result<u64> {
    memory_figure("/proc/meminfo", "MemAvailable")
}

/// The version and the machine that a result was measured with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Machine {
    pub francis: String,
    pub kernel: String,
    pub cpu: String,
    pub cores: usize,
}

impl Machine {
    pub fn this() -> Result<Self> {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo")?;
        let model =
            cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        Ok(Self {
            francis: env!("CARGO_PKG_VERSION").to_owned(),
            kernel: sysctl("kernel/osrelease")?,
            cpu: model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).to_owned(),
            cores: std::thread::available_parallelism()?.get(),
        })
    }
}

/// Idle cores poll for as long as the file is open. A virtual one that halts must wait for its host
/// to run it again, which on a busy host takes milliseconds.
pub fn keep_awake() -> Result<fs::File> {
    const REQUEST: &str = "/dev/cpu_dma_latency";
    let file = fs::OpenOptions::new().write(true).open(REQUEST);
    file.and_then(|mut file| file.write_all(&0_i32.to_ne_bytes()).map(|()| file))
        .with_context(|| format!("cannot write {REQUEST} (leave out --keep-awake)"))
}

/// The cores that this process may use.
pub fn usable_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// All the cores that [`CpuTime`] counts.
pub fn online_cores() -> usize {
    // SAFETY: the call only reads a setting.
    unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }.max(1) as usize
}

/// The time of all CPUs since boot, in scheduler ticks.
#[derive(Clone, Copy)]
pub struct CpuTime {
    idle: u64,
    stolen: u64,
    total: u64,
}

impl CpuTime {
    pub fn now() -> Result<Self> {
        let stat = fs::read_to_string("/proc/stat")?;
        // user, nice, system, idle, iowait, irq, softirq, steal
        let fields = stat.split_whitespace().skip(1).take(8).map(str::parse);
        let ticks: Vec<u64> = fields.collect::<Result<_, _>>().context("cannot read /proc/stat")?;
        let stolen = ticks.get(7).copied().unwrap_or(0);
        Ok(Self { idle: ticks.iter().skip(3).take(2).sum(), stolen, total: ticks.iter().sum() })
    }

    /// The share of all cores that a hypervisor gave to others while they had work.
    pub fn stolen_since(self, earlier: Self) -> f64 {
        let total = self.total.saturating_sub(earlier.total);
        self.stolen.saturating_sub(earlier.stolen) as f64 / total.max(1) as f64
    }

    /// The share of all cores that was busy, from 0 to 1.
    pub fn busy_since(self, earlier: Self) -> f64 {
        let total = self.total.saturating_sub(earlier.total);
        total.saturating_sub(self.idle.saturating_sub(earlier.idle)) as f64 / total.max(1) as f64
    }
}

pub fn find_program(name: &str) -> Result<()> {
    let path = env::var_os("PATH").unwrap_or_default();
    ensure!(
        env::split_paths(&path).any(|directory| directory.join(name).is_file()),
        "{name} is not installed"
    );
    Ok(())
}
