//! The engine's part of one switch.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use anyhow::{Context, Result};
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::maps::Switch;
use francis_common::{Port, SwitchId};
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkSettings;
use francis_control::queueing::Jitter;
use serde::{Deserialize, Serialize};

use super::delivery::{Outlet, TxQueue};
use super::messages::Join;
use super::order::DirectFrames;
use super::overtaking::Overtaking;
use super::packet::Packet;
use super::probing::Probing;
use super::scheduler::Scheduler;
use crate::dataplane::NativePlane;
use crate::time;

/// A lab's cables: for each switch's id and each port, the switch and port at the far end, or `None`
/// for a host or a switch on another machine.
#[derive(Serialize, Deserialize)]
pub struct Wiring(pub Vec<Vec<Option<(SwitchId, Port)>>>);

pub struct Node {
    pub id: SwitchId,
    pub incarnation: u64,
    pub plane: NativePlane,
    /// By port.
    pub links: Vec<Link>,
    /// `None` on a stand-alone switch, whose daemon sends all probes itself.
    pub probing: Option<Probing>,
    dilation: Dilation,
}

/// The direction of a link that leads away from a port.
pub struct Link {
    pub far_end: FarEnd,
    /// The epoch of the port's `queued`.
    pub epoch: u16,
    /// Made when the port first has a queue discipline.
    pub scheduler: Option<Box<Scheduler>>,
    /// Made when a link to another switch is first set to reorder.
    pub overtaking: Option<Arc<Overtaking>>,
    jitter: Option<Jitter>,
    /// The settings of the direction from a host, if it has jitter.
    uplink: Option<Box<LinkSettings>>,
    /// That direction's delay is added at the port that a frame leaves by, and so is its jitter.
    uplink_jitter: HashMap<Port, Jitter>,
}

pub enum FarEnd {
    /// Another switch of this engine.
    Switch(Neighbour),
    /// A real interface. Frames go by the outlet while the port takes redirects, if there is one.
    Interface { outlet: Option<Arc<Outlet>>, tx_queue: Option<Box<TxQueue>> },
}

pub struct Neighbour {
    pub id: SwitchId,
    pub port: Port,
    pub direct: DirectFrames,
    /// Frames that are due, with their times, and that wait for direct ones.
    pub blocked: VecDeque<(u64, Box<Packet>)>,
}

impl Node {
    pub fn open(join: &Join, wiring: Option<&Wiring>) -> Result<Self> {
        let (id, plane) = (join.id, NativePlane::open(&join.maps)?);
        let link = |port: Port| {
            let cables = wiring.map(|wiring| wiring.0.get(usize::from(id.0))?.get(port.index()));
            let far_end =
                match cables.map(|cable| cable.context("the lab has no such port")).transpose()? {
                    Some(&Some((id, port))) => {
                        let (direct, blocked) = Default::default();
                        FarEnd::Switch(Neighbour { id, port, direct, blocked })
                    }
                    in_lab => {
                        let outlet = in_lab.map(|_| Outlet::new(plane.switch.clone(), id, port));
                        FarEnd::Interface { outlet, tx_queue: None }
                    }
                };
            let (scheduler, overtaking, jitter, uplink, uplink_jitter) = Default::default();
            Ok(Link { far_end, epoch: 0, scheduler, overtaking, jitter, uplink, uplink_jitter })
        };
        let links = (0..join.links.len() as u16).map(Port).map(link).collect::<Result<_>>()?;
        let probing =
            wiring.map(|_| Probing::new(join.idle_interval, join.dilation, join.links.len()));
        let mut node =
            Self { id, incarnation: time::now(), plane, links, probing, dilation: join.dilation };
        for (port, &[settings, reverse]) in (0..).map(Port).zip(&join.links) {
            node.set_link(port, settings, reverse);
        }
        Ok(node)
    }

    pub fn switch(&self) -> &Switch {
        &self.plane.switch
    }

    /// Counts the frames that an earlier engine had for this switch as lost.
    pub fn begin_epoch(&mut self) {
        let switch = &self.plane.switch;
        for (port, link) in (0..).map(Port).zip(&mut self.links) {
            let (state, reason) = (switch.port(port), DropReason::EngineFull as usize);
            let lost;
            (link.epoch, lost) = state.queued.restart();
            let unscheduled = state.unscheduled.get().min(lost);
            state.unscheduled.set(0);
            state.overtakers.set(0);
            switch.engine.unsent[port.index()][reason].add(lost - unscheduled);
            // SAFETY: a node is added on the engine's main thread.
            unsafe {
                switch.engine.counters[port.index()].update(|it| it.drops[reason] += unscheduled)
            };
            for class in &switch.engine.classes[port.index()] {
                class.queue_frames.set(0);
                class.queue_bytes.set(0);
            }
        }
    }

    pub fn set_link(&mut self, port: Port, settings: LinkSettings, reverse: LinkSettings) {
        let [settings, reverse] = [settings, reverse].map(|it| self.dilation.link_on_wall(&it));
        let (switch, seed) = (&self.plane.switch, seed(&settings, self.id, port, 0));
        let Some(link) = self.links.get_mut(port.index()) else { return };
        match &mut link.scheduler {
            Some(scheduler) => scheduler.reconfigure(&settings, switch),
            None if settings.queue.is_fifo() => {}
            None => link.scheduler = Some(Box::new(Scheduler::new(&settings, seed, switch, port))),
        }
        match &mut link.jitter {
            Some(jitter) => jitter.reconfigure(&settings),
            None if settings.jitter.0.is_zero() => {}
            None => link.jitter = Some(Jitter::new(&settings, seed)),
        }
        let is_host = switch.port(port).is_fabric.get() == 0;
        if !is_host && (settings.reorder || settings.queue.classes().is_some()) {
            link.overtaking.get_or_insert_with(|| Overtaking::new(switch.clone(), port));
        }
        link.uplink_jitter.values_mut().for_each(|jitter| jitter.reconfigure(&reverse));
        if is_host && (link.uplink.is_some() || !reverse.jitter.0.is_zero()) {
            link.uplink = Some(Box::new(reverse));
        }
    }

    /// Gives a stand-alone switch's port a new interface. Returns the old one's socket.
    pub fn set_interface(
        &mut self,
        port: Port,
        new: TxQueue,
        redirects: bool,
    ) -> Option<Box<TxQueue>> {
        let switch = &self.plane.switch;
        let FarEnd::Interface { outlet, tx_queue } = &mut self.links.get_mut(port.index())?.far_end
        else {
            return None;
        };
        *outlet = redirects.then(|| Outlet::new(switch.clone(), self.id, port));
        let mut old = tx_queue.replace(Box::new(new))?;
        old.abandon(switch);
        Some(old)
    }

    /// When a frame that arrived on `from` reaches the far end of `port`, if that is `due` with no
    /// jitter.
    pub fn add_jitter(&mut self, from: Port, port: Port, mut due: u64) -> u64 {
        if let Some(Link { uplink: Some(settings), uplink_jitter, .. }) =
            self.links.get_mut(from.index())
        {
            let new = || Jitter::new(settings, seed(settings, self.id, from, port.0 + 1));
            due = uplink_jitter.entry(port).or_insert_with(new).shift(due);
        }
        self.links[port.index()].jitter.as_mut().map_or(due, |jitter| jitter.shift(due))
    }

    pub fn has_carrier(&self, port: Port) -> bool {
        PortSet(self.switch().carrier.get() & !self.plane.cables.unplugged.get()).contains(port)
    }
}

/// Gives each port, and each `stream` of a port, random numbers of its own.
fn seed(settings: &LinkSettings, id: SwitchId, port: Port, stream: u16) -> u64 {
    let place = u64::from(id.0) << 32 | u64::from(port.0) << 16 | u64::from(stream);
    settings.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ place
}
