//! The event loop. It owns the daemon's parts, passes each input to those that need it, and decides
//! the order in which they run.

mod interfaces;
mod outputs;
mod requests;

use std::time::Duration;

use anyhow::{Context, Result};
use aya::maps::{MapData, RingBuf};
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::EthernetHeader;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::metadata::{Kind, Metadata};
use francis_common::probe::{Alert, protocol};
use francis_control::gateway::{Config, Gateway};
use futures_util::StreamExt;
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::{Handle, MulticastGroup};
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;

use super::balancing::Balancers;
use super::clock::Clock;
use super::engine_link::EngineLink;
use super::multicast::Groups;
use super::options::{Options, Site};
use super::ports::{self, Ports, Server};
use super::prober::Probes;
use super::reaction::Reactions;
use super::recorder::Recorder;
use super::redirects::Redirects;
use super::routes::Routes;
use super::rules::Rules;
use super::sender::Sender;
use super::stats::Stats;
use super::timer::{Timer, network_now, next_on_grid, now, readable};
use super::{gateway, socket};
use crate::api::Request;
use crate::config::SwitchConfig;
use crate::dataplane::{DataPlane, SharedMaps};
use crate::interface::recirc::RecirculationPort;
use crate::interface::{Interface, takeover};
use crate::plugin::BalancerPlugin;
use crate::rpc::Reply;
use crate::time;

/// The period of housekeeping. It shares the grid of the usual idle probes, and so their wake-ups.
const TICK: Duration = Duration::from_millis(40);
/// The period while the switch has no traffic and nothing else to do.
const RESTING_TICK: Duration = Duration::from_millis(400);
const PUNTS_AT_ONCE: usize = 64;

pub struct Daemon {
    name: String,
    ports: Ports,
    dataplane: DataPlane,
    link_engine: EngineLink,
    sender: Sender,
    balancers: Balancers,
    reactions: Reactions,
    routes: Routes,
    rules: Rules,
    clock: Option<Clock>,
    groups: Option<Groups>,
    gateway: Gateway,
    redirects: Redirects,
    stats: Stats,
    events: Recorder,
    netlink: Handle,
    /// Whether the switch still waits for the rest of its lab, and so greets no neighbour.
    is_waiting: bool,
    next_tick: Duration,
    /// Whether the last tick found nothing to do.
    is_idle: bool,
}

impl Daemon {
    pub async fn start(netlink: &Handle, config: &SwitchConfig, options: &Options) -> Result<Self> {
        let interfaces = takeover::find(netlink, &config.ports).await?;
        let (cables, engine_directory) = match &options.site {
            Site::Lab { cables, link_engine, .. } => (Some(&**cables), Some(link_engine.clone())),
            Site::Server { .. } => (None, None),
        };
        let shared = cables.and_then(|pin| Some(SharedMaps { pins: pin.parent()?, outlets: 0 }));
        let has_multicast = config.apps.multicast.is_some();
        let (lab, plugin) =
            (cables.zip(shared.as_ref()), BalancerPlugin::of(config.balancing.lb, &config.builds));
        let mut dataplane =
            DataPlane::load(config.has_hosts(), has_multicast, lab, plugin.as_ref())?;
        dataplane.plugin().inspect(|plugin| plugin.set_parameters(&config.param));
        let switch = dataplane.switch();
        switch.id.set(config.id.into());
        switch.tolerance.set(time::nanos(config.tolerance.0));
        switch.shared_clock.set(config.shared_clock.into());
        switch.has_policy.set((!config.policy.is_plain()).into());
        switch.fallback_mask.set(if config.policy.forbids_paths() { u64::MAX } else { 0 });
        switch.counts_routed.set(config.policy.uses_utilisation().into());
        switch
            .busy_interval
            .set(time::nanos(config.dilate.to_wall(config.detection.busy_interval())));

        for ((port, settings), interface) in (0..).map(Port).zip(&config.ports).zip(&interfaces) {
            let mac = interface.mac.unwrap_or_default();
            dataplane.add_port(port, interface.index, mac, settings.is_fabric())?;
            if settings.underlay.is_some() {
                dataplane.make_tunnel(port, interface.index)?;
            }
        }
        let gateways = config.ports.iter().flat_map(|port| &port.gateways).map(|net| net.addr());
        for address in gateways.chain(config.addresses.iter().copied()) {
            dataplane.set_host(address, Some(HostEntry::new(DAEMON_PORT, Default::default())))?;
        }
        // No port is live yet, so the program forwards nothing.
        let mode = ports::attach_all(&mut dataplane, &interfaces, config.xdp)?;
        let (ports, count) = (Ports::new(config, &interfaces, mode), interfaces.len());
        ports.ids().for_each(|port| ports.apply_link(port, &dataplane));
        let recirc = has_multicast.then(RecirculationPort::create).transpose()?;
        if let Some(RecirculationPort { space, .. }) = &recirc {
            space.run(|| dataplane.attach_recirc(RecirculationPort::INDICES, mode))?;
        }
        let is_native = ports.is_native();
        let link_engine = EngineLink::start(config, engine_directory, &ports, &mut dataplane)?;
        let hosts = gateway::host_ports(config, &interfaces);

        let indices: Vec<u32> = interfaces.iter().map(|interface| interface.index).collect();
        if config.shared_clock && is_native {
            let fabric = ports.fabric().map(|(port, record)| (port, record.interface.index));
            let allow = dataplane.allow_in_band_probes(fabric.collect())?;
            std::thread::spawn(|| allow().inspect_err(|error| tracing::warn!("{error:#}")));
        }
        let probes = Probes::new(&mut dataplane, indices, config, cables.is_some())?;
        let is_waiting = matches!(options.site, Site::Lab { waits: true, .. });

        let mut daemon = Self {
            name: config.name.clone(),
            sender: Sender::new(dataplane.injector()?, count)?,
            balancers: Balancers::new(config),
            reactions: Reactions::new(config, options.catalogue.clone(), probes, is_waiting)?,
            routes: Routes::new(config, &options.directory),
            rules: Rules::new(config, &options.directory),
            clock: Clock::new(config, dataplane.switch()),
            groups: recirc.map(|recirc| Groups::new(&hosts, recirc)),
            gateway: Gateway::new(Config { addresses: config.addresses.clone(), ports: hosts }),
            redirects: Redirects::new(count),
            stats: Stats::new(count),
            events: Recorder::new(&config.name, &options.directory),
            netlink: netlink.clone(),
            is_waiting,
            next_tick: Duration::ZERO,
            is_idle: false,
            link_engine,
            ports,
            dataplane,
        };
        let Self { ports, dataplane, balancers, reactions, redirects, routes, gateway, .. } =
            &mut daemon;
        // A lab prepares its hosts: they announce a new MAC address, and take redirects.
        if matches!(options.site, Site::Server { .. }) {
            gateway.watch_closely();
            for port in ports.ids() {
                redirects.choose_egress(port, mode, ports, dataplane.switch());
            }
        }
        balancers.apply(ports, dataplane);
        routes.start(config, &mut reactions.reactor.application, dataplane, &mut balancers.hula)?;
        daemon.rules.report_lost_flows(&mut daemon.events);
        // Frames that were dropped during the start do not count.
        daemon.stats(true).await?;
        Ok(daemon)
    }

    pub async fn serve(
        &mut self,
        mut requests: mpsc::Receiver<(Request, Reply)>,
        mut server: Option<Server<'_>>,
        stops: &mut [Signal; 3],
    ) -> Result<()> {
        let (connection, _handle, mut changes) =
            rtnetlink::new_multicast_connection(&[MulticastGroup::Link])?;
        tokio::spawn(connection);
        self.events.record("started", Some(&format!("{} XDP", self.ports.mode_name())));
        self.read_interfaces(&mut server).await?;
        let mut feedback = readable(self.dataplane.take_ring("FEEDBACK")?)?;
        let mut alerts = readable(self.dataplane.take_ring("ALERTS")?)?;
        let mut punts = readable(self.dataplane.take_ring("PUNTS")?)?;
        let mut timer = Timer::new()?;
        if let Err(error) = time::set_realtime_priority(time::ThreadPriority::Daemon) {
            tracing::warn!("{error:#}");
        }
        loop {
            if self.redirects.deadline.is_some_and(|time| time <= now()) {
                let all = self.audit().await?;
                let Self { redirects, ports, dataplane, sender, link_engine, events, .. } = self;
                redirects.check(&all, ports, dataplane, sender, link_engine, events)?;
            }
            if self.link_engine.deadline.is_some_and(|time| time <= now())
                && self.link_engine.try_to_join(&self.ports, &mut self.dataplane)
            {
                self.reactions.detector.forget_probes(network_now(self.ports.dilation));
            }
            let deadline = self.drive();
            tokio::select! {
                ready = alerts.readable_mut() => {
                    let mut ready = ready?;
                    self.handle_alerts(ready.get_inner_mut());
                    ready.clear_ready();
                }
                ready = self.sender.socket.readable() => {
                    ready?.clear_ready();
                    self.receive_control();
                }
                ready = punts.readable_mut() => {
                    let mut ready = ready?;
                    if self.receive_punts(ready.get_inner_mut()) {
                        ready.clear_ready();
                    }
                }
                () = self.link_engine.died() => self.link_engine.handle_death()?,
                rung = timer.wait_until(deadline) => {
                    rung?;
                    self.handle_timeout();
                }
                ready = feedback.readable_mut() => {
                    let mut ready = ready?;
                    self.balancers.handle_feedback(ready.get_inner_mut(), &self.dataplane);
                    ready.clear_ready();
                }
                Some((request, reply)) = requests.recv() => self.answer(request, reply).await,
                change = changes.next() => match change.context("netlink closed")?.0.payload {
                    NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(link)) => {
                        self.handle_link(&Interface::from(&link), &mut server).await?;
                    }
                    // A removal, or an overrun that lost messages.
                    _ => self.read_interfaces(&mut server).await?,
                },
                () = stopped(stops) => break,
            }
        }
        self.events.record("stopped", None);
        self.events.flush();
        Ok(())
    }

    fn handle_timeout(&mut self) {
        self.gateway.handle_timeout(now());
        self.groups.iter_mut().for_each(|groups| groups.membership.handle_timeout(now()));
        self.balancers.handle_timeout(now(), &self.ports, &self.dataplane);
        if self.next_tick <= now() {
            self.next_tick = next_on_grid(now(), TICK);
            self.is_idle = self.reactions.probes.tick(self.sender.socket.get_ref());
        }
        if self.events.poll_timeout().is_some_and(|time| time <= now()) {
            self.events.flush();
        }
    }

    /// An alert is a port that has gone quiet, or a group that has a new sender.
    fn handle_alerts(&mut self, ring: &mut RingBuf<MapData>) {
        while let Some(item) = ring.next() {
            match (item.as_chunks().0, &mut self.reactions.reactor.application.multicast) {
                (&[word], _) => {
                    self.reactions.handle_alert(Alert::from_word(u32::from_ne_bytes(word)))
                }
                (&[a, b, c, d], Some(multicast)) => {
                    let group = Address([a, b, c, d].map(u32::from_ne_bytes)).into();
                    let _ = Groups::handle_new_sender(multicast, group, &mut self.dataplane)
                        .inspect_err(|error| tracing::error!("{error:#}"));
                }
                _ => {}
            }
        }
    }

    fn receive_control(&mut self) {
        let mut buffer = [0; socket::BUFFER];
        while let Some((ifindex, frame)) = self.sender.socket.get_ref().receive(&mut buffer) {
            if let Some(port) = self.ports.find(|it| it.is_fabric && it.interface.index == ifindex)
                && self.dispatch_control(port, frame).is_none()
            {
                self.sender.count_unhandled(port, DropReason::Malformed, 1);
            }
        }
    }

    /// `None` if the frame is malformed.
    fn dispatch_control(&mut self, port: Port, frame: &[u8]) -> Option<()> {
        let in_network = self.reactions.now();
        let Reactions { detector, reactor, .. } = &mut self.reactions;
        let (link, payload) = EthernetHeader::split(frame)?;
        let (&protocol, payload) = payload.split_first()?;
        match protocol {
            protocol::HELLO => detector.handle_hello(in_network, port, link.source, payload).ok(),
            protocol::ENGINE => reactor.handle_frame(in_network, port, payload).ok(),
            protocol::CLOCK => self.clock.as_mut()?.handle_sync(port, payload),
            protocol::HULA => self.balancers.hula.handle_probe(now(), port, payload).ok(),
            _ => None,
        }
    }

    /// Takes a few frames, so that a flood cannot keep the timers waiting. True if none is left.
    fn receive_punts(&mut self, ring: &mut RingBuf<MapData>) -> bool {
        (0..PUNTS_AT_ONCE).any(|_| {
            let Some(record) = ring.next() else { return true };
            Metadata::split_record(&record).inspect(|&(meta, frame)| self.handle_punt(meta, frame));
            false
        })
    }

    fn handle_punt(&mut self, meta: Metadata, frame: &[u8]) {
        let result = if meta.kind == Kind::CONTROL {
            self.dispatch_control(meta.port, frame)
        } else {
            let membership = self.groups.as_mut().map(|groups| &mut groups.membership);
            gateway::dispatch(&mut self.gateway, membership, meta, frame)
        };
        if result.is_none() && meta.kind.drop_reason().is_none() {
            self.sender.count_unhandled(meta.port, DropReason::Malformed, 1);
        }
    }
}

pub async fn stopped([terminate, interrupt, hangup]: &mut [Signal; 3]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        _ = hangup.recv() => {}
    }
}
