//! The daemon: starts a switch, runs its event loop, and stops it.

mod alarm;
mod balancing;
mod clock;
mod multicast;
mod ports;
mod priority;
mod prober;
mod protocols;
mod reaction;
mod redirects;
mod requests;
mod routes;
mod rules;
mod saved_flows;
mod socket;
mod stats;

use std::fs;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use aya::programs::XdpMode;
use francis_common::Port;
use francis_common::fabric::FabricHeader;
use francis_common::maps::{Counters, DAEMON_PORT, HostEntry};
use francis_control::catalogue::Catalogue;
use francis_control::gateway::{self, Gateway};
use futures_util::StreamExt;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit};
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::{Handle, MulticastGroup};
use tokio::io::unix::AsyncFd;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use self::alarm::{Alarm, readable};
use self::balancing::Balancers;
use self::clock::Clock;
use self::multicast::Groups;
use self::ports::{PortRecord, Server};
use self::prober::Probes;
use self::reaction::Reactions;
use self::routes::Routes;
use self::rules::Rules;
use self::socket::PacketSocket;
use crate::api::Request;
use crate::config::{SwitchConfig, XdpChoice};
use crate::dataplane::{DataPlane, Inlet};
use crate::events::{Event, EventLog};
use crate::holder::{Holder, Punts};
pub use crate::interface::claim::Refusal;
use crate::interface::claim::{self, Claim};
use crate::interface::mirror::Mirror;
use crate::interface::{self, Interface};
use crate::lock::Lock;
use crate::remote::{self, Key};
use crate::{rpc, time};

/// The file in a switch's directory that its daemon keeps locked.
pub const LOCK: &str = "lock";
/// The file there that exists while it is drained, so that it comes back from maintenance so.
pub const DRAINED: &str = "drained";

pub struct Options {
    /// For the control socket and the event log.
    pub directory: PathBuf,
    pub site: Site,
    /// What `francis algo` can ask for.
    pub catalogue: Catalogue,
}

/// Whose the interfaces are.
pub enum Site {
    /// The machine's: they are checked unless `force`, prepared, and restored. With `wait`, the
    /// switch starts once they all exist.
    Server { force: bool, wait: bool },
    /// A lab's, which has prepared them and keeps its faults in the map pinned at `cables`.
    /// A switch that `waits` greets no neighbour until told to, so that a lab starts with one reaction.
    Lab { cables: PathBuf, waits: bool },
}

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
    // Each AF_XDP socket takes a descriptor, and pins its buffers in memory.
    let _ = setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY);
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    interface::with_netlink(async |netlink| {
        // From here on a signal waits for the loop, so that the interfaces are always restored.
        let stops = [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()];
        let mut stops = [signal(stops[0])?, signal(stops[1])?, signal(stops[2])?];
        let mut claim = Claim::resume(directory);
        claim.release(netlink).await?;
        let result = async {
            let mut server = None;
            if let Site::Server { force, wait } = options.site {
                if wait {
                    tokio::select! {
                        found = claim::wait_for(netlink, &config.ports) => found?,
                        () = stopped(&mut stops) => return Ok(()),
                    }
                }
                let server = server.insert(Server { claim: &mut claim, config, force });
                server.take(netlink, &claim::find(netlink, &config.ports).await?, 0).await?;
            }
            let (mut daemon, punts) = Daemon::start(netlink, config, options).await?;
            let (callers, requests) = mpsc::channel(16);
            if let Some((address, key)) = remote {
                remote::serve(address, key, callers.clone()).await?;
            }
            rpc::listen(directory, callers)?;
            daemon.serve(requests, punts, server, &mut stops).await
        }
        .await;
        rpc::close(directory);
        result.and(claim.release(netlink).await)
    })
}

struct Daemon {
    name: String,
    mode: XdpMode,
    ports: Vec<PortRecord>,
    // Before the holder, so that it is dropped first: no frame is sent to a closed socket.
    dataplane: DataPlane,
    inlet: Inlet,
    holder: Holder,
    balancers: Balancers,
    control: AsyncFd<PacketSocket>,
    reactions: Reactions,
    routes: Routes,
    rules: Rules,
    clock: Option<Clock>,
    groups: Option<Groups>,
    is_waiting: bool,
    gateway: Gateway,
    events: EventLog,
    unwritten: Vec<Event>,
    next_tick: Duration,
    /// When to test next whether hosts' veths take redirects. `None` if no port needs that.
    next_redirect_check: Option<Duration>,
    netlink: Handle,
    /// Each port's counters, then the daemon's, at the last reset.
    baseline: Vec<Counters>,
    /// The held frames, and the late ones, that resets have taken out of the holder's histogram.
    held_before_reset: (u64, u64),
}

impl Daemon {
    async fn start(
        netlink: &Handle,
        config: &SwitchConfig,
        options: &Options,
    ) -> Result<(Self, Punts)> {
        let interfaces = claim::find(netlink, &config.ports).await?;
        let mut dataplane = DataPlane::load(
            config.has_hosts(),
            config.apps.multicast.is_some(),
            match &options.site {
                Site::Lab { cables, .. } => Some(cables),
                Site::Server { .. } => None,
            },
        )?;
        let switch = dataplane.switch();
        switch.id.set(config.id.into());
        switch.tolerance.set(time::nanos(config.tolerance.0));
        switch.shared_clock.set(config.shared_clock.into());
        switch.has_policy.set((!config.policy.is_plain()).into());
        switch.busy_interval.set(time::nanos(config.detection.busy_interval()));

        let mut ports = Vec::new();
        for ((port, settings), interface) in (0..).map(Port).zip(&config.ports).zip(&interfaces) {
            let mac = interface.mac.unwrap_or_default();
            dataplane.add_port(port, interface.index, mac, settings.is_fabric())?;
            dataplane.set_link(port, &settings.settings());
            ports.push(PortRecord::new(interface, settings, config));
        }
        let gateways = config.ports.iter().flat_map(|port| &port.gateways).map(|net| net.addr());
        for address in gateways.chain(config.addresses.iter().copied()) {
            dataplane.set_host(address, Some(HostEntry::new(DAEMON_PORT, Default::default())))?;
        }
        let mtu = ports.iter().map(|port| port.settings.mtu.bytes()).max().unwrap_or_default();
        // Until the holder has its sockets, what it would get is dropped, and no port is live.
        let mode = attach(&mut dataplane, &interfaces, config.xdp)?;
        let mirror = config.apps.multicast.map(|_| Mirror::create()).transpose()?;
        if let Some(Mirror { space, .. }) = &mirror {
            space
                .run(|| dataplane.attach_mirror(Mirror::INDICES, Port(ports.len() as u16), mode))?;
        }
        let longest = mtu + (config.overhead() - FabricHeader::LEN) as u16;
        let is_native = matches!(mode, XdpMode::Driver);
        let (holder, punts) =
            Holder::start(&mut dataplane, &interfaces, mirror.as_ref(), longest, is_native)?;
        let host_ports = protocols::host_ports(config, &interfaces);

        let indices: Vec<u32> = interfaces.iter().map(|interface| interface.index).collect();
        if config.shared_clock && is_native {
            let fabric = (0..).map(Port).zip(&ports).filter(|(_, record)| record.is_fabric);
            let allow = dataplane
                .allow_twins(fabric.map(|(port, at)| (port, at.interface.index)).collect())?;
            std::thread::spawn(|| allow().inspect_err(|error| tracing::warn!("{error:#}")));
        }
        let probes = Probes::new(dataplane.switch().clone(), indices, &config.detection)?;

        let mut daemon = Self {
            inlet: dataplane.inlet()?,
            balancers: Balancers::new(config),
            name: config.name.clone(),
            mode,
            control: readable(PacketSocket::listening()?)?,
            reactions: Reactions::new(config, options.catalogue.clone(), probes),
            routes: Routes::new(config, &options.directory),
            rules: Rules::new(config.rule_memory, &options.directory),
            is_waiting: matches!(options.site, Site::Lab { waits: true, .. }),
            unwritten: Vec::new(),
            next_tick: Duration::ZERO,
            next_redirect_check: None,
            clock: Clock::new(config, &dataplane),
            groups: mirror.map(|mirror| Groups::new(&host_ports, mirror)),
            gateway: Gateway::new(gateway::Config {
                addresses: config.addresses.clone(),
                ports: host_ports,
            }),
            baseline: vec![Counters::default(); ports.len() + 1],
            held_before_reset: (0, 0),
            ports,
            dataplane,
            holder,
            events: EventLog::in_directory(&options.directory),
            netlink: netlink.clone(),
        };
        // A lab prepares its hosts: they announce a new MAC address, and take redirects.
        if matches!(options.site, Site::Server { .. }) {
            daemon.gateway.watch_closely();
            (0..interfaces.len() as u16).for_each(|port| daemon.choose_egress(Port(port), mode));
        }
        daemon.apply_balancing();
        daemon.start_routes(config)?;
        // What arrived during the start is nobody's loss.
        daemon.stats(true).await?;
        Ok((daemon, punts))
    }

    async fn serve(
        &mut self,
        mut requests: mpsc::Receiver<(Request, rpc::Reply)>,
        mut punts: Punts,
        mut server: Option<Server<'_>>,
        stops: &mut [Signal; 3],
    ) -> Result<()> {
        let (connection, _handle, mut changes) =
            rtnetlink::new_multicast_connection(&[MulticastGroup::Link])?;
        tokio::spawn(connection);
        self.record(Event::now(&self.name, "started").detail(format!("{} XDP", self.mode_name())));
        self.read_interfaces(&mut server).await?;
        let mut feedback = readable(self.dataplane.take_feedback()?)?;
        let (mut alerts, mut alarm) = (readable(self.dataplane.take_alerts()?)?, Alarm::new()?);
        if let Err(error) = time::be_punctual(time::Urgency::Daemon) {
            tracing::warn!("{error:#}");
        }
        loop {
            if self.next_redirect_check.is_some_and(|time| time <= protocols::now()) {
                self.check_redirects().await?;
            }
            let deadline = self.drive();
            tokio::select! {
                ready = alerts.readable_mut() => {
                    let mut ready = ready?;
                    self.handle_alerts(ready.get_inner_mut());
                    ready.clear_ready();
                }
                ready = self.control.readable() => {
                    ready?.clear_ready();
                    self.receive_control();
                }
                punt = punts.recv() => {
                    let (note, frame) = punt.context("the holder thread died")?;
                    self.handle_punt(note, &frame);
                }
                rung = alarm.ring_by(deadline) => {
                    rung?;
                    self.handle_timeout();
                }
                ready = feedback.readable_mut() => {
                    let mut ready = ready?;
                    self.handle_feedback(ready.get_inner_mut());
                    ready.clear_ready();
                }
                Some((request, reply)) = requests.recv() => self.answer(request, reply).await,
                change = changes.next() => match change.context("netlink closed")?.0.payload {
                    NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(link)) => {
                        self.handle_link_message(&Interface::from(&link), &mut server).await?;
                    }
                    // A removal, or an overrun that lost messages.
                    _ => self.read_interfaces(&mut server).await?,
                },
                () = stopped(stops) => break,
            }
        }
        self.record(Event::now(&self.name, "stopped"));
        self.write_events();
        Ok(())
    }

    fn record(&mut self, event: Event) {
        self.unwritten.push(event);
    }

    fn write_events(&mut self) {
        for event in self.unwritten.drain(..) {
            // Those come with every reaction, and only the event log has a limit on its size.
            if event.reaction.is_none() {
                let words = [&event.port, &event.peer, &event.detail].into_iter().flatten();
                let line = words.fold(event.kind.clone(), |line, word| format!("{line} {word}"));
                tracing::info!("{line}");
            }
            self.events.record(&event);
        }
    }

    fn mode_name(&self) -> &'static str {
        if matches!(self.mode, XdpMode::Skb) { "generic" } else { "native" }
    }
}

async fn stopped([terminate, interrupt, hangup]: &mut [Signal; 3]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        _ = hangup.recv() => {}
    }
}

/// All ports get one mode: a native program cannot redirect to a driver that has no XDP.
fn attach(
    dataplane: &mut DataPlane,
    interfaces: &[Interface],
    choice: XdpChoice,
) -> Result<XdpMode> {
    let mut attach_all = |mode| {
        interfaces.iter().try_for_each(|interface| dataplane.detach(interface.index))?;
        interfaces.iter().try_for_each(|interface| ports::attach(dataplane, interface, mode))?;
        anyhow::Ok(mode)
    };
    match choice {
        XdpChoice::Native => attach_all(XdpMode::Driver),
        XdpChoice::Generic => attach_all(XdpMode::Skb),
        XdpChoice::Auto => attach_all(XdpMode::Driver).or_else(|error| {
            tracing::warn!("{error:#}; falling back to generic XDP on all ports, which is slower");
            attach_all(XdpMode::Skb)
        }),
    }
}
