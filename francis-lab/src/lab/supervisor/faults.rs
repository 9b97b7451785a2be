//! Breaking, mending and changing the links and switches of a running lab.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::Delay;
use francis_switch::events::Event;
use francis_switch::{api, time};

use super::Supervisor;
use crate::lab::build::in_namespace;
use crate::lab::host::set_up;
use crate::lab::{Cable, CableState, DaemonState, End, Node, PortId, uplink};

impl Supervisor {
    /// With a time, the change waits for it, and the caller records the event.
    pub(super) fn set_state(
        &mut self,
        index: usize,
        state: CableState,
        toward: Option<usize>,
        time_ns: Option<u64>,
    ) -> Result<()> {
        let old = self.cable(index)?;
        let ports =
            Vec::from_iter(old.ports().filter(|it| self.plan.placement.is_local(it.switch)));
        let maps =
            ports.iter().map(|port_id| Ok((port_id.switch, self.lab.cables(port_id.switch)?)));
        let maps = maps.collect::<Result<Vec<_>>>()?;
        let first = *ports.first().context("the link is on other machines")?;
        self.plan.cables[index] = Cable { state, toward, ..old };
        let wait = || sleep(Duration::from_nanos(time_ns.unwrap_or(0).saturating_sub(time::now())));
        let blackhole = || {
            wait();
            maps.iter().for_each(|(switch, map)| map.blackholed.set(self.plan.blackholed(*switch)))
        };
        let unplug = || {
            maps.iter().for_each(|(switch, map)| map.unplugged.set(self.plan.unplugged(*switch)))
        };
        // In this order, no frame slips through between two kinds of fault.
        let mut event = self.plan.state_event(index);
        if state == CableState::Blackhole {
            blackhole();
        }
        if (old.state == CableState::Down) != (state == CableState::Down) {
            // Taking one end down takes the carrier from both, and a host keeps its routes.
            let space = self.lab.namespace(self.plan.name(Node::Switch(first.switch)))?;
            in_namespace(&space, async |netlink| {
                wait();
                if state != CableState::Blackhole {
                    event.time_us = time::now() / 1000;
                }
                unplug();
                set_up(netlink, &first.interface(), state != CableState::Down).await
            })?;
        }
        blackhole();
        if time_ns.is_none() {
            self.events.record(&event);
        }
        Ok(())
    }

    pub(super) fn set_link(
        &mut self,
        index: usize,
        change: LinkOverrides,
        from: Option<Node>,
    ) -> Result<()> {
        let mut cable = self.cable(index)?;
        let event = self.plan.event(index, "link-set");
        cable.change(change, from);
        let is_own = self.plan.placement.is_local(cable.a.switch);
        if let (End::Host(host), true) = (cable.b, is_own) {
            let (space, tolerance) =
                (self.lab.namespace(&self.plan.hosts[host].name)?, self.plan.tolerance);
            let link = self.plan.dilation.link_on_wall(&cable.reverse);
            in_namespace(&space, async |netlink| uplink::shape(netlink, &link, tolerance).await)?;
            if !self.plan.dilation.is_none() {
                space.run(|| uplink::limit_flows(&link, tolerance))?;
            }
        }
        // Or the end that changes first would make the other's probes seem lost.
        let old = std::mem::replace(&mut self.plan.cables[index], cable.clone());
        self.expect_delay(&cable, old.longest_two_way(&cable))?;
        let old_round_trip = self.plan.round_trip;
        self.plan.measure_round_trip();
        crate::lab::tcp_buffers::follow(&self.lab, &mut self.plan)?;
        // A daemon that is not running gets the new settings when it starts.
        for port_id in cable.ports() {
            if self.daemons[port_id.switch].is_running() {
                self.await_daemon(port_id.switch)?;
                let (settings, reverse) =
                    (*self.plan.outgoing(port_id), *self.plan.incoming(port_id));
                self.lab.ask_switch::<()>(
                    port_id.switch,
                    &api::Request::SetLink { port: port_id.port, settings, reverse },
                )?;
            }
        }
        self.expect_delay(&cable, cable.settings.delay.0 + cable.reverse.delay.0)?;
        for switch in 0..self.daemons.len() {
            if self.plan.round_trip != old_round_trip && self.daemons[switch].is_running() {
                self.await_daemon(switch)?;
                self.lab
                    .ask_switch::<()>(switch, &api::Request::SetBalancing(self.plan.balancing()))?;
            }
        }
        let link = from.map_or(&cable.settings, |node| cable.leaving(node));
        let (rate, delay, loss) = (Some(link.rate), Some(link.delay), Some(link.loss));
        let shown = LinkOverrides { rate, delay, loss, ..change }.entries();
        let words = shown.map(|(key, value)| format!("{key} {value}"));
        let direction = from.map(|node| format!("one-way from {}", self.plan.name(node)));
        if is_own {
            self.events.record(&event.detail(Vec::from_iter(words.chain(direction)).join(" ")));
        }
        Ok(())
    }

    fn expect_delay(&mut self, cable: &Cable, two_way: Duration) -> Result<()> {
        for PortId { switch, port } in cable.ports().filter(|_| matches!(cable.b, End::Switch(_))) {
            if self.daemons[switch].is_running() {
                self.await_daemon(switch)?;
                let request = api::Request::ExpectDelay { port, two_way: Delay(two_way) };
                self.lab.ask_switch::<()>(switch, &request)?;
            }
        }
        Ok(())
    }

    pub(super) fn set_running(&mut self, switch: usize, running: bool) -> Result<()> {
        let daemon = self.daemons.get_mut(switch).context("no such switch")?;
        let name = &self.plan.switches[switch].name;
        if !running {
            // A killed process takes a while to let go of its XDP program, which would go on working.
            let (cables, event) = (self.lab.cables(switch)?, Event::now(name, "fault"));
            cables.blackholed.set(u64::MAX);
            daemon.stop();
            self.events.record(&event.detail("node down"));
        } else if daemon.status().state == DaemonState::Down {
            self.events.record(&Event::now(name, "repair").detail("node up"));
            daemon.start(&self.lab, &self.plan, &[])?;
            self.await_daemon(switch)?;
        }
        Ok(())
    }

    fn await_daemon(&mut self, switch: usize) -> Result<()> {
        let (daemon, name) = (&mut self.daemons[switch], &self.plan.switches[switch].name);
        let deadline = Instant::now() + Duration::from_secs(20);
        while !daemon.answers(&self.lab) {
            daemon.restart_if_dead(&self.lab, &self.plan, &self.events);
            if !daemon.is_running() {
                bail!(
                    "the daemon of {name} died: {}",
                    daemon.status().last_exit.unwrap_or_default()
                );
            }
            ensure!(Instant::now() < deadline, "the daemon of {name} does not answer");
            sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    fn cable(&self, index: usize) -> Result<Cable> {
        self.plan.cables.get(index).cloned().context("no such link")
    }
}
