//! The hosts on one port: resolving them, queueing their packets meanwhile, and noticing when they
//! have gone. Every limit here is the port's own, so no port can crowd out another.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::net::IpAddr;
use std::time::Duration;

use francis_common::Mac;

use super::interface::Binding;
use super::{HostPort, Output, arp, nd};

/// The first wait for an expected host. It doubles up to [`RETRY`].
const FIRST_RETRY: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(1);
/// How long solicitations go unanswered before queued packets are given up: three tries.
const TIMEOUT: Duration = Duration::from_secs(3);
/// The time after which a known host is asked again.
const REFRESH: Duration = Duration::from_secs(30);
/// The same time for hosts that may change their MAC address. A port with many hosts asks each less
/// often, so that it sends no more than one request in each `REQUEST_GAP`.
const CLOSE_REFRESH: Duration = Duration::from_millis(1500);
const REQUEST_GAP: Duration = Duration::from_millis(20);
/// The requests that a known host may miss before it is forgotten.
const PROBES: u8 = 3;

/// The most hosts, beyond the expected ones, being resolved at once.
const MAX_PENDING: usize = 64;
const MAX_QUEUED_PER_HOST: usize = 32;
const MAX_QUEUED: usize = 256;

#[derive(Debug)]
struct Known {
    mac: Mac,
    unanswered: u8,
}

#[derive(Debug)]
struct Pending {
    /// The wait that follows the latest solicitation.
    retry: Duration,
    /// The sum of the waits since the first packet was queued. A stalled machine adds nothing.
    waited: Duration,
    queued: Vec<Vec<u8>>,
}

/// One deadline for each address.
#[derive(Debug, Default)]
struct Timers {
    by_address: BTreeMap<IpAddr, Duration>,
    by_time: BTreeSet<(Duration, IpAddr)>,
}

impl Timers {
    fn set(&mut self, address: IpAddr, deadline: Duration) {
        if let Some(old) = self.by_address.insert(address, deadline) {
            self.by_time.remove(&(old, address));
        }
        self.by_time.insert((deadline, address));
    }

    fn next(&self) -> Option<Duration> {
        self.by_time.first().map(|&(deadline, _)| deadline)
    }

    fn pop_due(&mut self, now: Duration) -> Option<IpAddr> {
        self.next().filter(|&deadline| deadline <= now)?;
        let (_, address) = self.by_time.pop_first()?;
        self.by_address.remove(&address);
        Some(address)
    }
}

/// While there is carrier, each expected host is either known or pending.
#[derive(Debug)]
pub(super) struct Hosts {
    port: HostPort,
    /// How many hosts may be learned beyond the expected ones.
    share: usize,
    carrier: bool,
    is_watched_closely: bool,
    known: BTreeMap<IpAddr, Known>,
    pending: BTreeMap<IpAddr, Pending>,
    timers: Timers,
}

impl Hosts {
    pub fn new(port: HostPort, share: usize) -> Self {
        let (known, pending, timers) = Default::default();
        Self { port, share, carrier: false, is_watched_closely: false, known, pending, timers }
    }

    pub fn watch_closely(&mut self) {
        self.is_watched_closely = true;
    }

    /// Known hosts are asked again at once, and learn the new address from the request.
    pub fn set_mac(&mut self, now: Duration, mac: Mac) {
        self.port.mac = mac;
        self.known.keys().for_each(|&address| self.timers.set(address, now));
    }

    pub fn has_carrier(&self) -> bool {
        self.carrier
    }

    pub fn unresolved(&self) -> usize {
        self.port.hosts.iter().filter(|host| self.pending.contains_key(host)).count()
    }

    pub fn connect(&mut self, now: Duration, out: &mut VecDeque<Output>) {
        if !mem::replace(&mut self.carrier, true) {
            for host in self.port.hosts.clone() {
                self.seek(now, host, FIRST_RETRY, Vec::new(), out);
            }
        }
    }

    /// Forgets every host, and returns the packets that were queued.
    pub fn disconnect(&mut self, out: &mut VecDeque<Output>) -> Vec<Vec<u8>> {
        self.carrier = false;
        self.timers = Timers::default();
        out.extend(
            mem::take(&mut self.known).into_keys().map(|address| Output::Forget { address }),
        );
        mem::take(&mut self.pending).into_values().flat_map(|pending| pending.queued).collect()
    }

    pub fn hear(&mut self, now: Duration, binding: Binding, out: &mut VecDeque<Output>) {
        let address = binding.address;
        let old = self.known.get(&address).map(|known| known.mac);
        let Some(mac) = binding.mac.or(old) else { return };
        let admitted = match old {
            Some(old) => old == mac || binding.overrides,
            None => self.carrier && self.has_room_for(address),
        };
        if !admitted || !self.port.accepts(mac) {
            return;
        }
        self.known.insert(address, Known { mac, unanswered: 0 });
        let close = (REQUEST_GAP * self.known.len() as u32).clamp(CLOSE_REFRESH, REFRESH);
        self.timers.set(address, now + if self.is_watched_closely { close } else { REFRESH });
        if old != Some(mac) {
            out.push_back(Output::Learn { address, port: self.port.port, mac });
        }
        if let Some(pending) = self.pending.remove(&address) {
            out.extend(pending.queued.into_iter().map(Output::Packet));
        }
    }

    /// Emits `packet` now or queues it until `address` is resolved. Returns false if it did neither.
    pub fn deliver(
        &mut self,
        now: Duration,
        address: IpAddr,
        packet: &[u8],
        out: &mut VecDeque<Output>,
    ) -> bool {
        if self.known.contains_key(&address) {
            out.push_back(Output::Packet(packet.to_vec()));
            return true;
        }
        let queued: usize = self.pending.values().map(|pending| pending.queued.len()).sum();
        if !self.carrier || queued >= MAX_QUEUED {
            return false;
        }
        let retry = match self.pending.get_mut(&address) {
            Some(pending) if pending.queued.len() >= MAX_QUEUED_PER_HOST => return false,
            Some(pending) if !pending.queued.is_empty() => {
                pending.queued.push(packet.to_vec());
                return true;
            }
            Some(pending) => pending.retry,
            None => {
                if self.pending.len() - self.unresolved() >= MAX_PENDING
                    || !self.has_room_for(address)
                {
                    return false;
                }
                RETRY
            }
        };
        self.seek(now, address, retry, vec![packet.to_vec()], out);
        true
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// Returns the queued packets that were given up.
    pub fn handle_timeout(&mut self, now: Duration, out: &mut VecDeque<Output>) -> Vec<Vec<u8>> {
        let mut given_up = Vec::new();
        while let Some(address) = self.timers.pop_due(now) {
            if self.known.contains_key(&address) {
                self.probe_known(now, address, out);
            } else {
                given_up.extend(self.retry_pending(now, address, out));
            }
        }
        given_up
    }

    fn probe_known(&mut self, now: Duration, address: IpAddr, out: &mut VecDeque<Output>) {
        let Some(known) = self.known.get_mut(&address) else { return };
        if known.unanswered < PROBES {
            known.unanswered += 1;
            // A host that has missed one request may have a new MAC address, so all are asked.
            let mac = (known.unanswered == 1).then_some(known.mac);
            self.solicit(now + RETRY, address, mac, out);
            return;
        }
        self.known.remove(&address);
        out.push_back(Output::Forget { address });
        if self.port.hosts.contains(&address) {
            self.seek(now, address, FIRST_RETRY, Vec::new(), out);
        }
    }

    fn retry_pending(
        &mut self,
        now: Duration,
        address: IpAddr,
        out: &mut VecDeque<Output>,
    ) -> Vec<Vec<u8>> {
        let Some(pending) = self.pending.get_mut(&address) else { return Vec::new() };
        pending.waited += pending.retry;
        pending.retry = RETRY.min(pending.retry * 2);
        let (exhausted, deadline) = (pending.waited >= TIMEOUT, now + pending.retry);
        let given_up = if exhausted { mem::take(&mut pending.queued) } else { Vec::new() };
        if exhausted && !self.port.hosts.contains(&address) {
            self.pending.remove(&address);
        } else {
            self.solicit(deadline, address, None, out);
        }
        given_up
    }

    fn seek(
        &mut self,
        now: Duration,
        address: IpAddr,
        retry: Duration,
        queued: Vec<Vec<u8>>,
        out: &mut VecDeque<Output>,
    ) {
        self.pending.insert(address, Pending { retry, waited: Duration::ZERO, queued });
        self.solicit(now + retry, address, None, out);
    }

    /// Asks `mac`, or everyone, who has `address`, and waits for the answer until `deadline`.
    fn solicit(
        &mut self,
        deadline: Duration,
        address: IpAddr,
        mac: Option<Mac>,
        out: &mut VecDeque<Output>,
    ) {
        self.timers.set(address, deadline);
        let frame = match (self.port.subnet_of(address).map(|net| net.addr()), address) {
            (Some(IpAddr::V4(own)), IpAddr::V4(host)) => {
                Some(arp::request(self.port.mac, own, host, mac))
            }
            (Some(IpAddr::V6(own)), IpAddr::V6(host)) => {
                nd::solicitation(self.port.mac, own, host, mac)
            }
            _ => None,
        };
        out.extend(frame.map(|frame| Output::Frame { port: self.port.port, frame }));
    }

    fn has_room_for(&self, address: IpAddr) -> bool {
        let expected_known = self.port.hosts.len().saturating_sub(self.unresolved());
        self.port.hosts.contains(&address) || self.known.len() < self.share + expected_known
    }
}
