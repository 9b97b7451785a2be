//! Carries out what the protocols ask for.

use std::time::Duration;

use anyhow::Result;
use francis_common::ethernet::PackedMac;
use francis_common::probe::protocol;
use francis_control::apps::recovery::Scheme;
use francis_control::apps::suite::DirectoryEvent;
use francis_control::balancing::Balancer;
use francis_control::detection::{self, Peer};
use francis_control::engine::Milestone;

use super::{Daemon, RESTING_TICK, TICK};
use crate::daemon::balancing::Balancers;
use crate::daemon::gateway;
use crate::daemon::reaction::Reactions;
use crate::daemon::routes::Routes;
use crate::daemon::timer::{network_now, next_on_grid};

impl Daemon {
    /// Carries out all that the protocols ask for, and returns their next deadline.
    pub(super) fn drive(&mut self) -> Duration {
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
