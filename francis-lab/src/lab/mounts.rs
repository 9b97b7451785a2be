//! The files that a program sees under `francis exec`: the lab's name service, the node's `/sys`,
//! and a host's private paths.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use nix::NixPath;
use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};

use super::{Lab, NONE, Node, Plan, plan, private, processes};

/// The files of `/etc` that a lab replaces.
const NAME_SERVICE: [&str; 3] = ["hosts", "resolv.conf", "gai.conf"];
/// File systems that machines mount inside `/sys`.
const INSIDE_SYS: [&str; 5] = [
    "/sys/fs/cgroup",
    "/sys/fs/bpf",
    "/sys/kernel/debug",
    "/sys/kernel/tracing",
    "/sys/kernel/security",
];

/// Writes the files that [`enter`] mounts.
pub fn prepare(lab: &Lab, plan: &Plan) -> Result<()> {
    processes::prepare(lab)?;
    private::create(lab, &plan.private, plan.local_hosts())?;
    let mut hosts = String::from("127.0.0.1 localhost\n");
    hosts.extend(plan.has_ipv6.then_some("::1 localhost ip6-localhost\n"));
    for node in plan.nodes() {
        let addresses = plan.in_use(plan::addresses(node)).into_iter();
        hosts.extend(addresses.map(|address| format!("{address} {}\n", plan.name(node))));
    }
    // There is no name server in a lab, and a name means IPv4 unless a program asks for IPv6.
    let contents = [&hosts, "nameserver 127.0.0.1\n", "precedence ::ffff:0:0/96 100\n"];
    for (file, text) in NAME_SERVICE.into_iter().zip(contents) {
        fs::write(lab.directory().join(file), text)?;
        // A private copy of such a file starts as the lab's, not as the machine's.
        if let Some(path) = in_etc(file).filter(|path| is_within(path, &plan.private)) {
            plan.local_hosts()
                .try_for_each(|host| fs::write(private::copy_of(lab, host, &path), text))?;
        }
    }
    Ok(())
}

/// Moves this process to a mount namespace of its own, with the files of `node`. The process must
/// be in the node's network namespace already.
pub fn enter(lab: &Lab, plan: &Plan, node: Node) -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NONE, "/", NONE, MsFlags::MS_SLAVE | MsFlags::MS_REC, NONE)?;
    processes::mark(lab)?;

    // Every source is opened before the first mount, which could hide it.
    let mut trees = Vec::new();
    let mut own: Vec<PathBuf> = Vec::new();
    if let Node::Host(host) = node {
        for path in &plan.private {
            if !is_within(path, &own) {
                trees.push(BindMount::open(&private::copy_of(lab, host, path), path)?);
                own.push(path.clone());
            }
        }
    }
    for file in NAME_SERVICE {
        if let Some(path) = in_etc(file).filter(|path| !is_within(path, &own)) {
            trees.push(BindMount::open(&lab.directory().join(file), &path)?);
        }
    }
    for path in
        private::ALWAYS_SHARED.map(Path::new).into_iter().filter(|path| is_within(path, &own))
    {
        trees.push(BindMount::open(path, path)?);
    }
    for path in INSIDE_SYS.map(Path::new).into_iter().filter(|path| path.exists()) {
        trees.push(BindMount::open(path, path)?);
    }

    // A mount of sysfs shows the interfaces of the namespace that mounted it.
    let _ = umount2("/sys", MntFlags::MNT_DETACH);
    let sysfs = |flags| mount(Some("sysfs"), "/sys", Some("sysfs"), flags, NONE);
    sysfs(MsFlags::empty()).or_else(|_| sysfs(MsFlags::MS_RDONLY))?;
    let directory = env::current_dir().ok().filter(|directory| is_within(directory, &own));
    trees.into_iter().try_for_each(BindMount::attach)?;
    // Or relative paths would still lead to the machine's files.
    directory.map_or(Ok(()), |directory| {
        env::set_current_dir(&directory).with_context(|| {
            format!(
                "the host's private copy has no {} (run it from another folder)",
                directory.display()
            )
        })
    })
}

/// Where a file of `/etc` really is, if it exists. It is often a link into `/run`.
fn in_etc(file: &str) -> Option<PathBuf> {
    Path::new("/etc").join(file).canonicalize().ok()
}

fn is_within(path: &Path, tops: &[PathBuf]) -> bool {
    tops.iter().any(|top| path.starts_with(top))
}

/// A bind mount, with the mounts inside it, that is not attached yet.
struct BindMount {
    source: OwnedFd,
    target: PathBuf,
}

impl BindMount {
    fn open(source: &Path, target: &Path) -> Result<Self> {
        let flags = libc::OPEN_TREE_CLONE | libc::OPEN_TREE_CLOEXEC | libc::AT_RECURSIVE as u32;
        // SAFETY: the path outlives the call, and nothing else owns the descriptor that it returns.
        let opened = source.with_nix_path(|path| unsafe {
            let fd = libc::syscall(libc::SYS_open_tree, libc::AT_FDCWD, path.as_ptr(), flags);
            Errno::result(fd).map(|fd| OwnedFd::from_raw_fd(fd as i32))
        })?;
        let source = opened.with_context(|| format!("cannot open {}", source.display()))?;
        Ok(Self { source, target: target.to_owned() })
    }

    fn attach(self) -> Result<()> {
        let (source, flags) = (self.source.as_raw_fd(), libc::MOVE_MOUNT_F_EMPTY_PATH);
        // SAFETY: both paths and the descriptor outlive the call.
        let result = self.target.with_nix_path(|path| unsafe {
            let (from, to) = (c"".as_ptr(), path.as_ptr());
            libc::syscall(libc::SYS_move_mount, source, from, libc::AT_FDCWD, to, flags)
        })?;
        Errno::result(result)
            .map(drop)
            .with_context(|| format!("cannot mount {}", self.target.display()))
    }
}
