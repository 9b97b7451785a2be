//! The daemon: starts a switch, runs its event loop, and stops it.
//!
//! Each module is one part, with its own state, and takes what else it needs as arguments. Only
//! `event_loop` knows all the parts.

mod balancing;
mod clock;
mod engine_link;
mod event_loop;
mod gateway;
mod multicast;
mod options;
mod ports;
mod priority;
mod prober;
mod reaction;
mod recorder;
mod redirects;
mod routes;
mod rules;
mod saved_flows;
mod sender;
mod socket;
mod stats;
mod timer;

use std::fs;
use std::os::unix::fs::DirBuilderExt;

use anyhow::{Result, bail};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use self::event_loop::{Daemon, stopped};
pub use self::options::{Options, Site};
use self::ports::Server;
pub use self::routes::DRAINED;
use crate::api::Request;
use crate::config::SwitchConfig;
pub use crate::interface::takeover::Refusal;
use crate::interface::takeover::{self, Takeover};
use crate::lock::Lock;
use crate::remote::{self, Key};
use crate::{interface, rpc};

/// The file in a switch's directory that its daemon keeps locked.
pub const LOCK: &str = "lock";

/// Runs the switch until SIGTERM, SIGINT or SIGHUP.
pub fn run(config: &SwitchConfig, options: &Options) -> Result<()> {
    let directory = &options.directory;
    fs::DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let Some(_lock) = Lock::try_take(&directory.join(LOCK))? else {
        bail!("a switch named {:?} is already running", config.name);
    };
    let remote = config
        .control
        .as_ref()
        .map(|control| Key::read(&control.key).map(|key| (control.listen, key)));
    let remote = remote.transpose().map_err(Refusal)?;
    // Each AF_XDP socket pins its buffers in memory.
    let _ = setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY);
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    interface::with_netlink(async |netlink| {
        // From here on a signal waits for the loop, so that the interfaces are always restored.
        let stops = [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()];
        let mut stops = [signal(stops[0])?, signal(stops[1])?, signal(stops[2])?];
        let mut takeover = Takeover::resume(directory);
        takeover.release(netlink).await?;
        let result = async {
            let mut server = None;
            if let Site::Server { force, wait } = options.site {
                if wait {
                    tokio::select! {
                        found = takeover::wait_for(netlink, &config.ports) => found?,
                        () = stopped(&mut stops) => return Ok(()),
                    }
                }
                let server = server.insert(Server { takeover: &mut takeover, config, force });
                server.take(netlink, &takeover::find(netlink, &config.ports).await?, 0).await?;
            }
            let mut daemon = Daemon::start(netlink, config, options).await?;
            let (callers, requests) = mpsc::channel(16);
            if let Some((address, key)) = remote {
                remote::serve(address, key, Request::Control, callers.clone()).await?;
            }
            rpc::listen(directory, callers)?;
            daemon.serve(requests, server, &mut stops).await
        }
        .await;
        rpc::close(directory);
        result.and(takeover.release(netlink).await)
    })
}
