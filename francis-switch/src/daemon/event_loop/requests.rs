//! Answers the control socket's requests.

use anyhow::{Result, ensure};
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::metadata::{Kind, Metadata};
use francis_control::apps::suite::FabricSize;
use francis_control::config::link::LinkSettings;

use super::Daemon;
use crate::api::control::Control;
use crate::api::{Progress, Request, SwitchStats, Trace};
use crate::daemon::rules;
use crate::daemon::timer::network_now;
use crate::rpc::Reply;

impl Daemon {
    pub(super) async fn answer(&mut self, request: Request, reply: Reply) {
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

    pub(super) async fn stats(&mut self, reset: bool) -> Result<SwitchStats> {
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
