//! The network in the model's time: frames cross links, and each switch's pipeline runs on them.

use francis_common::drop::DropReason;
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::metadata::{Kind, Metadata};
use francis_common::{Port, SwitchId};
use francis_ebpf::Outcome;
use francis_ebpf::native::Entry;

use super::delivery::Outgoing;
use super::events::{Event, Events};
use super::node::{FarEnd, Neighbour, Node};
use super::order::Counts;
use super::overtaking::Overtaking;
use super::packet::{Packet, count_unsent};
use super::probing;

/// The bytes of a frame that a fake ACK is made from.
const HEADERS: usize = EthernetHeader::LEN + FabricHeader::LEN + 60;

#[derive(Default)]
pub struct Model {
    /// By id. A switch whose daemon is not running has none.
    nodes: Vec<Option<Box<Node>>>,
    events: Events,
    /// The ports whose neighbour has blocked frames.
    blocked: Vec<(SwitchId, Port)>,
    /// The frames that are due at an outlet.
    outgoing: Vec<Outgoing>,
    /// The ports whose AF_XDP socket has frames to send or to finish.
    sending: Vec<(SwitchId, Port)>,
    /// The real time, in nanoseconds.
    horizon: u64,
}

fn find(nodes: &mut [Option<Box<Node>>], id: SwitchId) -> Option<&mut Node> {
    nodes.get_mut(usize::from(id.0))?.as_deref_mut()
}

/// Switches that come and go. The caller drops the node that is returned, which is slow.
impl Model {
    pub fn node(&mut self, id: SwitchId) -> Option<&mut Node> {
        find(&mut self.nodes, id)
    }

    pub fn add(&mut self, now: u64, mut node: Node) -> Option<Box<Node>> {
        let (id, index) = (node.id, usize::from(node.id.0));
        let old = self.node(id).map(|old| old.incarnation).and_then(|old| self.remove(id, old));
        node.begin_epoch();
        if let Some(probing) = &node.probing {
            self.events.push(probing.first_tick(now, id), id, Event::Tick);
        }
        self.nodes.resize_with(self.nodes.len().max(index + 1), || None);
        self.nodes[index] = Some(Box::new(node));
        old
    }

    /// The switch's frames go with it, as they would in a power cut.
    pub fn remove(&mut self, id: SwitchId, incarnation: u64) -> Option<Box<Node>> {
        let slot = self.nodes.get_mut(usize::from(id.0))?;
        let node = slot.take_if(|node| node.incarnation == incarnation)?;
        self.events.forget(id);
        Some(node)
    }
}

impl Model {
    /// Takes a frame from XDP.
    pub fn take(&mut self, now: u64, meta: Metadata, frame: &[u8]) {
        let Some(node) = self.node(meta.switch) else { return };
        if node.links.get(meta.port.index()).is_none_or(|link| link.epoch != meta.epoch) {
            return;
        }
        if Packet::is_memory_full() {
            return count_unsent(node.switch(), meta.port, meta.kind, DropReason::EngineFull);
        }
        self.queue(now, meta.switch, meta, Packet::new(meta.kind, &[frame]));
    }

    /// Handles every event up to `now`, and returns how many there were.
    pub fn run_until(&mut self, now: u64) -> usize {
        self.horizon = now;
        for (id, port) in std::mem::take(&mut self.blocked) {
            self.unblock(id, port);
        }
        let mut count = 0;
        while let Some((time, id, event)) = self.events.pop(now) {
            self.handle(time, id, event);
            count += 1;
        }
        count
    }

    pub fn next_event(&self) -> Option<u64> {
        self.events.next_time()
    }

    /// Whether a frame is due, but waits for the kernel to move others.
    pub fn is_blocked(&self) -> bool {
        !self.blocked.is_empty()
    }

    fn handle(&mut self, now: u64, id: SwitchId, event: Event) -> Option<()> {
        let (node, events) = (find(&mut self.nodes, id)?, &mut self.events);
        match event {
            Event::Arrival(port, packet) => self.arrive(now, id, port, packet)?,
            Event::Enqueue(port, packet) => {
                let scheduler = node.links[port.index()].scheduler.as_mut()?;
                let free_at = scheduler.enqueue(now, packet, &node.plane.switch)?;
                events.push(free_at, id, Event::LinkFree(port));
            }
            Event::LinkFree(port) => {
                let scheduler = node.links[port.index()].scheduler.as_mut()?;
                let (sent, free_at) = scheduler.depart(now, &node.plane.switch);
                free_at.inspect(|&time| events.push(time, id, Event::LinkFree(port)));
                let mut sent = sent?;
                if node.plane.leave(&mut sent.packet.context, port, sent.due, sent.is_marked) {
                    let due = node.add_jitter(sent.packet.from, port, sent.due);
                    events.push(due, id, Event::Arrival(port, sent.packet));
                } else {
                    node.switch().port(port).queued.remove(1);
                }
            }
            Event::Tick => {
                node.probing.as_ref()?.tick(now, self.horizon - now, id, &node.plane, events);
            }
            Event::AnswersDue { ports, sent_at } => {
                node.probing.as_mut()?.check_answers(now, id, ports, sent_at, &node.plane, events);
            }
        }
        Some(())
    }

    /// Takes a frame that a switch's pipeline has given to a port, in XDP or here.
    fn queue(
        &mut self,
        now: u64,
        id: SwitchId,
        meta: Metadata,
        mut packet: Box<Packet>,
    ) -> Option<()> {
        let (port, orders) = (meta.port, Flags(meta.detail as u8));
        (packet.kind, packet.from, packet.uplink_delay) = (meta.kind, meta.from, meta.uplink_delay);
        if orders.has(Flags::FAKE_ACK) {
            self.reflect(now, id, meta, &packet);
        }
        let (node, events) = (find(&mut self.nodes, id)?, &mut self.events);
        let overtaking = node.links.get(port.index())?.overtaking.as_ref();
        packet.ticket = overtaking.filter(|_| meta.kind.is_data()).map(Overtaking::ticket);
        if orders.has(Flags::IN_BAND_PROBE) {
            let arrival = now + node.switch().port(port).clock.delay.get();
            events.push(arrival, id, probing::question(&node.plane, port, 0));
        }
        if let Some(probing) = node.probing.as_mut().filter(|_| meta.kind.is_data()) {
            probing.handle_data(now, id, port, &node.plane, events);
        }
        match meta.kind {
            Kind::SCHEDULE => events.push(meta.due, id, Event::Enqueue(port, packet)),
            Kind::ENQUEUE => {
                let due = node.add_jitter(meta.from, port, meta.due);
                events.push(due, id, Event::Arrival(port, packet));
            }
            _ => events.push(meta.due, id, Event::Arrival(port, packet)),
        }
        Some(())
    }

    /// Sends the fake ACK that a frame has earned. The pipeline cannot copy a frame itself.
    fn reflect(&mut self, now: u64, id: SwitchId, meta: Metadata, packet: &Packet) -> Option<()> {
        let counters = &self.node(id)?.switch().p4te;
        let is_decrease = Flags(meta.detail as u8).has(Flags::DECREASE);
        if is_decrease { &counters.decreases } else { &counters.increases }.add(1);
        let (request, frame) = (Metadata { kind: Kind::REFLECT, ..meta }, packet.context.frame());
        let copy =
            Packet::new(meta.kind, &[&request.to_bytes(), &frame[..frame.len().min(HEADERS)]]);
        self.run(now, id, Entry::FromDaemon, copy)
    }

    fn run(&mut self, now: u64, id: SwitchId, entry: Entry, mut packet: Box<Packet>) -> Option<()> {
        match self.node(id)?.plane.run(now, entry, &mut packet.context) {
            Outcome::Ended => Some(()),
            Outcome::Queued(meta) => self.queue(now, id, meta, packet),
            Outcome::Recirculated { both: false } => self.run(now, id, Entry::RecircFirst, packet),
            Outcome::Recirculated { both: true } => {
                let copy = Packet::new(packet.kind, &[packet.context.frame()]);
                self.run(now, id, Entry::RecircFirst, copy);
                self.run(now, id, Entry::RecircRest, packet)
            }
        }
    }

    /// A frame has reached the far end of the link at `port`.
    fn arrive(
        &mut self,
        now: u64,
        id: SwitchId,
        port: Port,
        mut packet: Box<Packet>,
    ) -> Option<()> {
        let node = find(&mut self.nodes, id)?;
        if !node.has_carrier(port) {
            count_unsent(node.switch(), port, packet.kind, DropReason::LinkDown);
            return Some(());
        }
        let switch = &node.plane.switch;
        match &mut node.links[port.index()].far_end {
            &mut FarEnd::Switch(Neighbour { id, port, .. }) if !packet.kind.is_data() => {
                self.run(now, id, Entry::FromSwitch(port), packet);
            }
            FarEnd::Switch(Neighbour { blocked, .. }) => {
                blocked.push_back((now, packet));
                if blocked.len() == 1 {
                    self.unblock(id, port);
                }
            }
            FarEnd::Interface { outlet: Some(outlet), tx_queue }
                if tx_queue.is_none() || switch.port(port).queued.takes_redirects() =>
            {
                if switch.port(port).queued.is_tunnel() {
                    packet.context.clear_stamp();
                }
                self.outgoing.push(Outgoing { outlet: outlet.clone(), packet, due: now });
            }
            FarEnd::Interface { tx_queue: Some(tx_queue), .. } => {
                tx_queue.push(now, packet);
                if !self.sending.contains(&(id, port)) {
                    self.sending.push((id, port));
                }
            }
            FarEnd::Interface { .. } => {
                count_unsent(switch, port, packet.kind, DropReason::LinkDown)
            }
        }
        Some(())
    }

    /// Gives the neighbour the data frames that are due, unless direct ones are still on their way.
    fn unblock(&mut self, id: SwitchId, port: Port) -> Option<()> {
        let (far, far_port) = self.neighbour(id, port).map(|far| (far.id, far.port))?;
        let far_counts = self.node(far).map_or((0, 0), |node| {
            let arrived = node.switch().port(far_port).rx_liveness.arrived.get();
            (arrived, node.switch().carrier_changes.get().wrapping_add(node.incarnation))
        });
        let switch = self.node(id)?.switch();
        let missing = switch.port(port).sent_direct.get().wrapping_sub(far_counts.0);
        let counts =
            Counts { missing, changes: switch.carrier_changes.get().wrapping_add(far_counts.1) };
        let horizon = self.horizon;
        if !self.neighbour(id, port)?.direct.have_arrived(horizon, counts) && far_counts.1 != 0 {
            self.blocked.push((id, port));
            return Some(());
        }
        while let Some((time, packet)) = self.neighbour(id, port)?.blocked.pop_front() {
            self.run(time, far, Entry::FromSwitch(far_port), packet);
            // Only now, when the next port counts the frame, may a later one go direct.
            self.node(id)?.switch().port(port).queued.remove(1);
        }
        Some(())
    }

    fn neighbour(&mut self, id: SwitchId, port: Port) -> Option<&mut Neighbour> {
        match &mut self.node(id)?.links.get_mut(port.index())?.far_end {
            FarEnd::Switch(neighbour) => Some(neighbour),
            FarEnd::Interface { .. } => None,
        }
    }
}

/// The ways out to real interfaces.
impl Model {
    pub fn outgoing(&mut self) -> &mut Vec<Outgoing> {
        &mut self.outgoing
    }

    /// Returns whether a socket must be looked at again.
    pub fn send_on_sockets(&mut self) -> bool {
        let mut send = |&(id, port): &(SwitchId, Port)| {
            let node = find(&mut self.nodes, id)?;
            let has_carrier = node.has_carrier(port);
            let FarEnd::Interface { tx_queue, .. } = &mut node.links[port.index()].far_end else {
                return None;
            };
            Some(tx_queue.as_mut()?.send(&node.plane.switch, has_carrier))
        };
        self.sending.retain(|port| send(port) == Some(true));
        !self.sending.is_empty()
    }
}
