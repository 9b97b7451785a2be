//! The event loop. It owns the daemon's parts, passes each input to those that need it, and decides
//! the order in which they run.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use aya::maps::{MapData, RingBuf};
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::{EthernetHeader, PackedMac};
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::metadata::{Kind, Metadata};
use francis_common::probe::{Alert, protocol};
use francis_control::apps::recovery::Scheme;
use francis_control::apps::suite::{DirectoryEvent, FabricSize};
use francis_control::balancing::Balancer;
use francis_control::config::link::LinkSettings;
use francis_control::detection::{self, Peer};
use francis_control::engine::Milestone;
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
use super::ports::{self, Ports, Presence, Server};
use super::prober::Probes;
use super::reaction::Reactions;
use super::recorder::Recorder;
use super::redirects::Redirects;
use super::routes::Routes;
use super::rules::{self, Rules};
use super::sender::Sender;
use super::stats::{self, Stats};
use super::timer::{Timer, network_now, next_on_grid, now, readable};
use super::{gateway, socket};
use crate::api::control::Control;
use crate::api::{Progress, Request, SwitchStats, Trace};
use crate::config::SwitchConfig;
use crate::dataplane::{DataPlane, SharedMaps};
use crate::interface::recirc::RecirculationPort;
use crate::interface::{self, Interface, takeover};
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

/// Starting, and the loop itself.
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

/// The protocols' outputs.
impl Daemon {
    /// Carries out all that the protocols ask for, and returns their next deadline.
    fn drive(&mut self) -> Duration {
        loop {
            let result = if let Some(output) = self.gateway.poll_output() {
                gateway::obey(output, &mut self.dataplane, &mut self.sender).map(|punt| {
                    punt.iter().for_each(|(meta, frame)| self.handle_punt(*meta, frame))
                })
            } else if let Some(output) = self.balancers.hula.poll_output() {
                Balancers::obey(output, &self.ports, &self.dataplane, &mut self.sender)
            } else {
                match self.react() {
                    Ok(deadline) => {
                        let protocols =
                            [self.gateway.poll_timeout(), self.balancers.poll_timeout()];
                        let others = [
                            deadline,
                            self.events.poll_timeout(),
                            self.redirects.deadline,
                            self.link_engine.deadline,
                        ];
                        let all = protocols.into_iter().chain(others).flatten();
                        return all.fold(self.tick_deadline(), Ord::min);
                    }
                    Err(error) => Err(error),
                }
            };
            if let Err(error) = result {
                tracing::error!("{error:#}");
            }
        }
    }

    fn tick_deadline(&self) -> Duration {
        let Reactions { detector, reactor, .. } = &self.reactions;
        if self.is_idle && detector.is_at_rest() && reactor.is_settled() {
            next_on_grid(self.next_tick - TICK, RESTING_TICK)
        } else {
            self.next_tick
        }
    }

    /// Carries out all that the detector and the engine ask for, and returns their next deadline.
    /// The order of these steps decides how long recovery takes.
    fn react(&mut self) -> Result<Option<Duration>> {
        self.reactions.detect();
        while let Some(output) = self.reactions.detector.poll_output() {
            self.obey_detector(output)?;
        }
        let Self { reactions, routes, rules, ports, dataplane, sender, events, .. } = self;
        let next_sample = reactions.sample_utilisation(ports, dataplane)?;
        let (reactor, hula) = (&mut reactions.reactor, &mut self.balancers.hula);
        let next_weights = (self.balancers.settings.lb == Balancer::Wecmp)
            .then(|| routes.sample_load(&mut reactor.application, ports, dataplane, events))
            .transpose()?;
        let (started, mut frames) = (network_now(ports.dilation), Vec::new());
        let next = reactor.drive(started, |port, frame| frames.push((port, frame.to_vec())));
        // Routes first: a neighbour may rely on one as soon as it hears of it.
        let routing = &mut reactor.application.routing;
        let changed = Routes::install(routing, dataplane, hula)?;
        if !changed.is_empty() {
            rules.write_fallbacks(|egress| changed.contains(&egress), routing, dataplane)?;
        }
        Routes::install_plugin(&reactor.application, dataplane, hula)?;
        routes.install_f10(&mut reactor.application, dataplane, hula)?;
        let groups = self.groups.as_mut();
        let next_groups = groups
            .map_or(Ok(None), |it| it.drive(reactor, dataplane, sender, events, ports.dilation))?;
        while let Some(milestone) = reactions.reactor.poll_milestone() {
            reactions.handle_milestone(milestone, events);
            if matches!(milestone, Milestone::Optimised(_)) {
                // A route's metrics can change while its ports stay the same.
                rules.write_fallbacks(
                    |_| true,
                    &reactions.reactor.application.routing,
                    dataplane,
                )?;
            }
        }
        sender.engine_frames(frames, ports, dataplane.switch())?;
        while let Some(news) = reactions.reactor.application.directory.poll_event() {
            match news {
                DirectoryEvent::Prefix { prefix, owner } => dataplane.set_prefix(prefix, owner)?,
                DirectoryEvent::Conflict(what) => events.conflict(&what),
            }
        }
        reactions.follow_execution(started);
        let Reactions { detector, reactor, .. } = reactions;
        let clock = self.clock.as_mut().zip(reactor.application.clock.as_mut());
        let next_sync =
            clock.map_or(Ok(None), |(clock, tree)| clock.drive(tree, detector, ports, sender))?;
        let in_network = [next, next_sample, next_weights, detector.poll_timeout()];
        let on_wall = in_network.map(|time| time.map(|time| ports.dilation.to_wall(time)));
        Ok(on_wall.into_iter().chain([next_groups, next_sync]).flatten().min())
    }

    fn obey_detector(&mut self, output: detection::Output) -> Result<()> {
        use detection::Output;
        let now = self.reactions.now();
        let Self { reactions, routes, ports, dataplane, sender, events, .. } = self;
        match output {
            Output::Hello { port, payload } => {
                sender.control(ports, port, protocol::HELLO, &payload)?
            }
            Output::Up(Peer { neighbour, name, incarnation, mac }) => {
                let (port, id, record) = (neighbour.port, neighbour.id, &mut ports[neighbour.port]);
                dataplane.switch().port(port).peer_mac.set(PackedMac::from(mac).0);
                dataplane.set_live(port, true);
                reactions.reactor.handle_link_up(now, neighbour, incarnation);
                if !routes.handle_link_up(port, id) {
                    events
                        .conflict(&format!("F10's tree has no link to {name:?}, whose id is {id}"));
                }
                let is_known = record.peer.replace(id).is_some();
                if record.neighbour.replace(name).is_none() {
                    record.recovered_at = is_known.then_some(now);
                    record.report(events, "link-up", None);
                    self.clock.iter_mut().for_each(|clock| clock.handle_link_up(port));
                }
            }
            Output::Down { port, cause } => {
                dataplane.set_live(port, routes.recovery.scheme == Scheme::None);
                ports[port].report(events, "link-down", Some(&cause.to_string()));
                reactions.reactor.handle_link_down(now, port);
                ports[port].neighbour = None;
            }
            Output::Conflict(what) => events.conflict(&what),
        }
        Ok(())
    }
}

/// Changes of the interfaces.
impl Daemon {
    /// Takes the kernel's message about one interface, which need not be a port's.
    async fn handle_link(
        &mut self,
        new: &Interface,
        server: &mut Option<Server<'_>>,
    ) -> Result<()> {
        if let Some(port) = self.ports.find(|it| it.is_present() && it.interface.index == new.index)
        {
            self.observe(port, new);
        } else if self.ports.find(|it| it.interface.name == new.name).is_some() {
            self.read_interfaces(server).await?;
        }
        Ok(())
    }

    /// Brings every port up to date with the interfaces that exist now.
    async fn read_interfaces(&mut self, server: &mut Option<Server<'_>>) -> Result<()> {
        let all = interface::list(&self.netlink).await?;
        for port in self.ports.ids() {
            if self.ports[port].is_present() {
                // A new interface may have the old one's index, but not its program.
                let index = self.ports[port].interface.index;
                match all.iter().find(|it| it.index == index && it.xdp_program.is_some()) {
                    Some(interface) => self.observe(port, interface),
                    None => self.remove_interface(port, server)?,
                }
            }
            let record = &self.ports[port];
            if let Some(server) = server
                && let Some(new) = all.iter().find(|it| it.name == record.interface.name)
                && ![Presence::Present, Presence::Refused(new.index)].contains(&record.presence)
                && let Err(error) = self.replace_interface(port, new, server).await
            {
                self.dataplane.detach(new.index)?;
                self.ports[port].presence = Presence::Refused(new.index);
                let warning = format!("the port stays down: {error:#}");
                self.ports[port].report(&mut self.events, "warning", Some(&warning));
            }
        }
        Ok(())
    }

    fn remove_interface(&mut self, port: Port, server: &mut Option<Server<'_>>) -> Result<()> {
        self.set_carrier(port, false);
        let record = &mut self.ports[port];
        record.report(&mut self.events, "interface-removed", None);
        record.presence = Presence::Removed;
        server.iter_mut().for_each(|server| server.takeover.forget(record.interface.index));
        // An interface that moved to another namespace has taken the program along.
        self.dataplane.detach(record.interface.index)
    }

    async fn replace_interface(
        &mut self,
        port: Port,
        new: &Interface,
        server: &mut Server<'_>,
    ) -> Result<()> {
        let Self { ports, dataplane, netlink, .. } = self;
        let mode = ports.attach_replacement(port, new, server, netlink, dataplane).await?;
        self.reactions.probes.set_interface(port, new.index);
        // With the old address, so that `observe` sees the change and passes it on.
        ports[port].interface = Interface { mac: ports[port].interface.mac, ..new.clone() };
        self.link_engine.set_interface(port, ports)?;
        (ports[port].presence, ports[port].tx_dropped) = (Presence::Present, new.tx_dropped);
        self.redirects.choose_egress(port, mode, ports, dataplane.switch());
        ports[port].report(&mut self.events, "interface-added", None);
        self.observe(port, new);
        Ok(())
    }

    fn observe(&mut self, port: Port, interface: &Interface) {
        if let Some(mac) = interface.mac
            && self.ports[port].interface.mac.replace(mac) != Some(mac)
        {
            // A neighbouring switch learns the new address when the link comes up again.
            if self.ports[port].is_fabric {
                self.set_carrier(port, false);
            }
            self.dataplane.set_mac(port, mac);
            self.gateway.set_mac(now(), port, mac);
            self.groups.iter_mut().for_each(|groups| groups.membership.set_mac(port, mac));
        }
        self.set_carrier(port, interface.has_carrier);
    }

    fn set_carrier(&mut self, port: Port, up: bool) {
        let Self { ports, dataplane, events, groups, .. } = self;
        if std::mem::replace(&mut ports[port].has_carrier, up) == up {
            return;
        }
        dataplane.set_carrier(ports.ids().filter(|&it| ports[it].has_carrier).collect());
        if up {
            if ports[port].read_speed(events) {
                dataplane.set_metered_link(port, &ports[port].metered());
                self.balancers.apply(ports, dataplane);
            }
            self.redirects.handle_carrier_up(port, dataplane.switch());
        }
        if ports[port].is_fabric {
            self.reactions.detector.handle_carrier(
                network_now(ports.dilation),
                port,
                up && !self.is_waiting,
            );
        } else {
            dataplane.set_live(port, up);
            self.gateway.handle_carrier(now(), port, up);
            groups.iter_mut().for_each(|groups| groups.membership.handle_carrier(now(), port, up));
            ports[port].report(events, if up { "link-up" } else { "link-down" }, Some("carrier"));
        }
    }

    /// Counts the drops that only the interfaces know of. Returns the machine's interfaces.
    async fn audit(&mut self) -> Result<Vec<Interface>> {
        let all = interface::list(&self.netlink).await?;
        stats::audit(&all, &mut self.ports, &mut self.sender, &mut self.reactions.probes);
        let lost = self.groups.as_mut().map_or(Ok(0), Groups::take_overflows)?;
        self.sender.count_unhandled(DAEMON_PORT, DropReason::TxRing, lost);
        Ok(all)
    }
}

/// The control socket's requests.
impl Daemon {
    async fn answer(&mut self, request: Request, reply: Reply) {
        self.events.flush();
        let suite = &self.reactions.reactor.application;
        match request {
            Request::Progress => reply.send(Ok(self.progress())),
            Request::Stats { reset } => reply.send(self.stats(reset).await),
            Request::Tally => {
                let stats = self.stats(false).await;
                reply
                    .send(stats.and_then(|it| self.stats.tally(it, &self.dataplane, &self.sender)));
            }
            Request::SetLink { port, settings, reverse } => {
                reply.send(self.set_link(port, settings, reverse))
            }
            Request::ExpectDelay { port, two_way } => {
                self.reactions.detector.expect_delay(
                    network_now(self.ports.dilation),
                    Port(port),
                    two_way.0,
                );
                self.reactions.publish_delays();
                reply.send(Ok(()));
            }
            Request::SetBalancing(settings) => {
                self.balancers.settings = settings.on_wall(self.ports.dilation);
                self.balancers.apply(&self.ports, &self.dataplane);
                reply.send(Ok(()));
            }
            Request::Begin => {
                self.begin();
                reply.send(Ok(()));
            }
            Request::LabStarted => {
                self.reactions.handle_lab_started();
                reply.send(Ok(()));
            }
            Request::StartAlgorithm { name, options } => {
                reply.send(self.reactions.start_algorithm(&name, options));
            }
            Request::Execution => reply.send(Ok(&self.reactions.execution)),
            Request::Clock => {
                let clock = self.clock.as_ref().zip(suite.clock.as_ref());
                reply.send(Ok(clock.map(|(clock, tree)| clock.report(tree, &self.ports))));
            }
            Request::Multicast => {
                let groups = self.groups.as_ref().zip(suite.multicast.as_ref());
                reply.send(Ok(groups.map(|(groups, multicast)| groups.report(multicast))));
            }
            Request::Capture => reply.send(self.dataplane.capture_maps()),
            Request::Control(request) => self.obey_controller(request, reply),
            Request::Trace { port, frame } => reply.send(self.trace(port, &frame)),
        }
    }

    fn obey_controller(&mut self, request: Control, reply: Reply) {
        let Self { name, rules, routes, ports, dataplane, events, .. } = self;
        let (reactor, lb) = (&mut self.reactions.reactor, self.balancers.settings.lb);
        if !matches!(request, Control::Summarise) {
            dataplane.switch().is_steered.set(1);
        }
        match request {
            Control::Summarise => reply.send(Ok(rules.summarise(reactor))),
            Control::Describe => {
                let switch = dataplane.switch();
                reply.send(Ok(rules.describe(name, &routes.recovery, lb, reactor, ports, switch)));
            }
            Control::Change(changes) => reply.send(changes.into_iter().try_for_each(|change| {
                rules.change(change, &reactor.application.routing, ports, dataplane, events)
            })),
            Control::Backlog(peer) => reply.send(rules::backlog(peer, ports, dataplane)),
            Control::SetBudgets(budgets) => {
                let budgets = budgets.into_iter().map(|(port, at)| (Port(port), at)).collect();
                reply.send(routes.set_budgets(budgets, &mut reactor.application, dataplane));
            }
            Control::SetDrained(drain) => reply.send(routes.set_drained(drain, reactor, events)),
        }
    }

    async fn stats(&mut self, reset: bool) -> Result<SwitchStats> {
        self.audit().await?;
        let balancing = self.balancers.stats(&self.dataplane, reset);
        let Self { name, stats, ports, dataplane, sender, link_engine, .. } = self;
        let (stats, deaths) =
            (stats.read(reset, name, balancing, ports, dataplane, sender)?, link_engine.deaths);
        link_engine.deaths = if reset { 0 } else { deaths };
        Ok(SwitchStats { link_engine_deaths: deaths, ..stats })
    }

    fn begin(&mut self) {
        if std::mem::take(&mut self.is_waiting) {
            for (port, record) in self.ports.iter() {
                self.reactions.detector.handle_carrier(
                    network_now(self.ports.dilation),
                    port,
                    record.has_carrier,
                );
            }
        }
    }

    fn progress(&self) -> Progress {
        let reactor = &self.reactions.reactor;
        let FabricSize { switches, links } = reactor.application.directory.view();
        let (settled, unresolved) = (reactor.is_settled(), self.gateway.unresolved());
        let routed = reactor.application.plugin.iter().flat_map(|it| it.destinations()).collect();
        Progress {
            switches,
            links,
            settled,
            unresolved,
            routed,
            reaction: reactor.engine.reaction(),
        }
    }

    fn set_link(&mut self, port: u16, settings: LinkSettings, reverse: LinkSettings) -> Result<()> {
        let port = self.port(port)?;
        let record = &mut self.ports[port];
        ensure!(
            settings.mtu == record.settings.mtu,
            "a link's MTU cannot change while the switch runs"
        );
        let is_new_discipline = record.settings.queue.class_names() != settings.queue.class_names();
        (record.settings, record.reverse) = (settings, reverse);
        self.link_engine.set_link(port, &self.ports);
        self.ports.apply_link(port, &self.dataplane);
        if is_new_discipline {
            self.stats.handle_new_discipline(port, self.dataplane.switch());
        }
        self.reactions.detector.set_latency(
            network_now(self.ports.dilation),
            port,
            settings.delay.0,
        );
        self.balancers.apply(&self.ports, &self.dataplane);
        Ok(())
    }

    fn trace(&self, port: u16, frame: &[u8]) -> Result<Trace> {
        self.dataplane.plugin().inspect(|plugin| plugin.copy_for_trace());
        let reason = match self
            .sender
            .injector
            .submit(Metadata::new(Kind::TRACE, self.port(port)?), frame)?
        {
            Some((meta, frame)) if meta.kind == Kind::ENQUEUE => {
                return Ok(Trace::Forwarded { port: meta.port.0, frame });
            }
            Some((meta, _)) => meta.kind.drop_reason().unwrap_or(DropReason::NoHost),
            // A well-formed frame meets no other silent drop when it is only traced.
            None => DropReason::LinkDown,
        };
        Ok(Trace::Dropped(reason.name().to_owned()))
    }

    fn port(&self, port: u16) -> Result<Port> {
        ensure!(self.ports.get(Port(port)).is_some(), "{} has no port {port}", self.name);
        Ok(Port(port))
    }
}

pub async fn stopped([terminate, interrupt, hangup]: &mut [Signal; 3]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        _ = hangup.recv() => {}
    }
}
