//! Sends the detector's probes, and tells a lost frame from one that a busy machine has yet to move.
//!
//! A probe can wait in two places. The socket knows whether it is still on its way out. Its answer
//! may be in our own receive ring, behind work that another CPU has not got to. Running on that CPU
//! proves that it is not stalled, and sending from it makes it finish that work.
//!
//! In a lab, a probe leaves within microseconds or the machine is stalled, so the prober waits for
//! it. A real card reports a sent frame only at its next interrupt, so there the prober never
//! waits: the detector asks later whether the probes have left.
//!
//! On a link with a delay, the link engine carries the probes and their answers. There it is the
//! engine that must have caught up.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use francis_common::Port;
use francis_common::ethernet::PackedMac;
use francis_common::link_engine::EngineState;
use francis_common::maps::Switch;
use francis_common::metadata::{Kind, Metadata};
use francis_common::probe::Probe;
use francis_control::config::dilation::Dilation;
use francis_control::detection::Prober;
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

use super::priority::Priority;
use super::socket::PacketSocket;
use crate::config::SwitchConfig;
use crate::dataplane::{DataPlane, Injector, Mapped};
use crate::time;

/// With more CPUs than this, only those that a port has lately used are visited.
const FEW_CPUS: usize = 4;
/// How long to spin for a probe that another CPU is taking in, in nanoseconds.
const SPIN: u64 = 30_000;
const MAX_BACKOFF: u64 = 4;
const THIS_THREAD: Pid = Pid::from_raw(0);

pub struct Probes {
    switch: Arc<Mapped<Switch>>,
    engine: Mapped<EngineState>,
    injector: Injector,
    /// The detector goes by the network's time, and the data plane by the wall clock.
    dilation: Dilation,
    /// Whether the link engine probes idle links, as a lab's does.
    is_automatic: bool,
    /// By port: when the answer to the last probe through the engine is due, in nanoseconds.
    answers_due: Vec<u64>,
    /// One for each port, so that a full queue on one card says nothing of another. A lab's switch
    /// has one for all ports.
    sockets: Vec<PacketSocket>,
    /// Whether a probe counts only if it leaves at once.
    waits_for_probes: bool,
    priority: Priority,
    /// By port.
    interfaces: Vec<u32>,
    earlier_cpus: Vec<u64>,
    /// Probes that each port's interface has counted as dropped.
    pub refused: Vec<u64>,
}

impl Probes {
    pub fn new(
        dataplane: &mut DataPlane,
        interfaces: Vec<u32>,
        config: &SwitchConfig,
        is_automatic: bool,
    ) -> Result<Self> {
        let waits_for_probes = config.detection.patience().is_zero();
        let count = if waits_for_probes { 1 } else { interfaces.len() };
        let sockets = (0..count).map(|_| PacketSocket::sending()).collect::<Result<_>>()?;
        let (earlier_cpus, refused) = (vec![0; interfaces.len()], vec![0; interfaces.len()]);
        let priority = Priority::default();
        let (switch, engine) = (dataplane.switch().clone(), dataplane.engine_state()?);
        let (injector, answers_due) = (dataplane.injector()?, vec![0; interfaces.len()]);
        Ok(Self {
            switch,
            engine,
            injector,
            dilation: config.dilate,
            is_automatic,
            answers_due,
            sockets,
            waits_for_probes,
            priority,
            interfaces,
            earlier_cpus,
            refused,
        })
    }

    pub fn set_interface(&mut self, port: Port, ifindex: u32) {
        self.interfaces[port.index()] = ifindex;
    }

    pub fn set_delay(&self, port: Port, two_way: Duration) {
        let delay = &self.switch.port(port).tx_liveness.two_way_delay;
        // A needless write would take the cache line from the CPU that is sending.
        let nanos = time::nanos(self.dilation.to_wall(two_way));
        if delay.get() != nanos {
            delay.set(nanos);
        }
    }

    fn delay(&self, port: Port) -> u64 {
        self.switch.port(port).tx_liveness.two_way_delay.get()
    }

    /// A link that keeps alerting is lossy or the machine is slow, so it waits longer next time.
    pub fn handle_alert(&self, port: Port) {
        let backoff = &self.switch.port(port).tx_liveness.backoff;
        backoff.set((backoff.get() + 1).min(MAX_BACKOFF));
    }

    /// Decays each port's recent CPUs, data flag and backoff, so that old samples count for less.
    /// Returns whether there was nothing to decay.
    pub fn tick(&mut self, control: &PacketSocket) -> bool {
        let mut is_idle = !self.waits_for_probes
            || self.priority.tick(!control.is_drained() || !self.sockets[0].is_drained());
        for (state, earlier) in self.switch.ports.iter().zip(&mut self.earlier_cpus) {
            is_idle &= state.rx_liveness.has_data.get() | state.tx_liveness.backoff.get() == 0;
            *earlier = state.rx_liveness.cpus.get();
            state.rx_liveness.cpus.set(0);
            state.rx_liveness.has_data.set(state.rx_liveness.has_data.get().saturating_sub(1));
            state.tx_liveness.countdown.set(0);
            state.tx_liveness.backoff.set(state.tx_liveness.backoff.get().saturating_sub(1));
        }
        is_idle
    }

    fn socket(&self, port: Port) -> &PacketSocket {
        &self.sockets[port.index() % self.sockets.len()]
    }

    fn send(&mut self, port: Port, sent_at: u64) -> bool {
        let frame = Probe::question(PackedMac(self.switch.port(port).mac.get()), sent_at);
        if self.delay(port) != 0 {
            return self.injector.submit(Metadata::new(Kind::PROBE, port), &frame).is_ok();
        }
        let result = self.socket(port).send(self.interfaces[port.index()], &frame);
        self.refused[port.index()] += u64::from(result == Err(Errno::ENOBUFS));
        result.is_ok()
    }

    /// Spins briefly until the port's probes have left, and says whether they have.
    fn drain(&self, port: Port) -> bool {
        let deadline = time::now() + SPIN;
        while !self.socket(port).is_drained() {
            if time::now() > deadline {
                return false;
            }
        }
        true
    }
}

impl Prober for Probes {
    fn probe(&mut self, port: Port) -> bool {
        let is_sent = self.send(port, time::now());
        self.answers_due[port.index()] = time::now() + self.delay(port);
        is_sent && (!self.waits_for_probes || self.delay(port) != 0 || self.drain(port))
    }

    fn is_sending(&self, port: Port) -> bool {
        !self.waits_for_probes && !self.socket(port).is_drained()
    }

    fn catch_up(&mut self, port: Port) -> bool {
        if self.delay(port) != 0 {
            let has_caught_up = self.engine.caught_up_to.0.get() >= self.answers_due[port.index()];
            if !has_caught_up {
                // A sleeping engine does not say how far it is, so this wakes it.
                self.send(port, 0);
            }
            return has_caught_up;
        }
        let (Ok(allowed), Ok(here)) = (sched_getaffinity(THIS_THREAD), sched_getcpu()) else {
            return true;
        };
        let mut cpus: Vec<usize> =
            (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect();
        if cpus.len() > FEW_CPUS {
            let used =
                self.switch.port(port).rx_liveness.cpus.get() | self.earlier_cpus[port.index()];
            cpus.retain(|&cpu| cpu == here || used >> (cpu % 64) & 1 != 0);
        }
        cpus.sort_by_key(|&cpu| cpu != here);
        // The second probe queues behind whatever was waiting when the first went.
        let has_caught_up = cpus.into_iter().all(|cpu| {
            let mut only = CpuSet::new();
            let _ = only.set(cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &only));
            (0..2).all(|_| self.send(port, 0) && (self.drain(port) || !self.waits_for_probes))
        });
        let _ = sched_setaffinity(THIS_THREAD, &allowed);
        has_caught_up
    }

    fn listen(&mut self, port: Port) -> bool {
        self.switch.port(port).rx_liveness.for_daemon.replace(1, 0)
    }

    fn answers(&self, port: Port) -> u64 {
        self.switch.port(port).rx_liveness.answers.get()
    }

    fn automatic_probes(&self, port: Port) -> Option<u64> {
        let state = self.switch.port(port);
        (self.is_automatic && !state.queued.is_tunnel())
            .then(|| state.rx_liveness.engine_probes.get())
    }

    fn round_trip(&self, port: Port) -> Duration {
        let nanos = self.switch.port(port).rx_liveness.round_trip.get();
        self.dilation.to_network(Duration::from_nanos(nanos).min(Duration::from_secs(10)))
    }
}
