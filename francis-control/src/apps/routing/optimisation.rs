//! Synchronous Contra (FRANCIS, Algorithm 5) for one destination: the "synchronous shortest path" of
//! Table 8. Probes spread through the policy's product graph. Those of one round are merged, and
//! only improvements are passed on. With no synchronizer, it is the original Contra.
//!
//! Paths of few links are found first, and under most policies they need not be the best. So in the
//! first phase a switch *holds* a candidate that is worse than its working route: it neither installs
//! nor advertises it. Whatever is still held when the network falls quiet is released in a second phase.
//!
//! Under a policy with a [budget](Policy::has_budget), a switch must never spend more of it than it has
//! advertised, so it cannot improve step by step. A *search* then comes before the two phases. It
//! installs nothing, and shows each switch what to hold out for.

use std::cmp::Ordering;
use std::rc::Rc;

use francis_common::fabric::Tag;
use francis_common::{Port, SwitchId};
use smallvec::SmallVec;

use super::incumbents::{Incumbent, Incumbents};
use super::policy::{Local, Metrics, Policy, Rank};
use super::{Route, Table, Utilisation};
use crate::engine::{Algorithm, Ports, Round, Status};

/// The inputs that all Contra instances at one switch share.
pub struct SharedInputs {
    pub policy: Policy,
    pub local: Local,
    /// The metrics of each port's outgoing link. The loads are in `utilisation`.
    pub links: Vec<Metrics>,
    /// The links' utilisation, if the policy uses it.
    pub utilisation: Option<Utilisation>,
    /// `None` if the first path that is found is always the best.
    pub incumbents: Option<Rc<Incumbents>>,
    /// Whether candidates may be held.
    pub is_synchronous: bool,
    /// Whether phase 0 is a search.
    pub searches: bool,
    /// No path is offered through a drained switch.
    pub is_drained: bool,
}

/// The best paths for packets that arrive with one tag.
#[derive(Clone, Default)]
struct Best {
    /// Metrics that hold for every one of the paths.
    metrics: Metrics,
    /// The next hops. Empty at the destination.
    ports: Ports,
    exists: bool,
    is_unsent: bool,
    is_uninstalled: bool,
    is_held: bool,
    /// Whether neighbours may have built routes on `metrics`.
    is_advertised: bool,
}

pub struct Contra {
    shared: Rc<SharedInputs>,
    destination: SwitchId,
    /// The best paths for each tag.
    best: SmallVec<[Best; 1]>,
    /// Whether the route for packets that enter here is held, if it has a tag of its own.
    is_entry_held: bool,
    is_searching: bool,
    /// For each tag, the metrics of the best path that the search found.
    found: Vec<Option<Metrics>>,
}

impl Contra {
    pub fn new(shared: &Rc<SharedInputs>, destination: SwitchId, is_destination: bool) -> Self {
        let best = (0..shared.policy.tags() as u16).map(|tag| {
            let exists = is_destination && shared.local.delivers(Tag(tag));
            Best { exists, is_unsent: exists, is_uninstalled: exists, ..Best::default() }
        });
        Self {
            best: best.collect(),
            shared: shared.clone(),
            destination,
            is_entry_held: false,
            is_searching: false,
            found: Vec::new(),
        }
    }

    /// Writes what has changed and is not held. In the fabric header, tag 0 is a packet that enters
    /// here, and the policy's tags follow it.
    pub fn install(&mut self, table: &mut Table) {
        if self.is_searching {
            return;
        }
        let SharedInputs { policy, local, incumbents, .. } = &*self.shared;
        let (destination, offset) = (self.destination, u16::from(!policy.is_plain()));
        let mut install = |key: Tag, tag: Tag, best: &Best| {
            let next = Tag(local.next(tag).map_or(0, |next| next.0 + offset));
            table.install(destination, key, Route { ports: best.ports.clone(), next });
            if let Some(incumbents) = incumbents {
                incumbents.set(destination, key, Incumbent { tag, metrics: best.metrics });
            }
        };
        for (tag, best) in (0..).map(Tag).zip(&mut self.best).filter(|(_, best)| !best.is_held) {
            if std::mem::take(&mut best.is_uninstalled) && (policy.is_carried(tag) || offset == 0) {
                install(Tag(tag.0 + offset), tag, best);
            }
        }
        if let Some((_, tag)) = self.entry().filter(|_| !self.is_entry_held) {
            install(Tag(0), tag, &self.best[usize::from(tag.0)]);
        }
    }

    /// The best tag for a packet that enters here, with its rank and length. A plain policy has no choice.
    fn entry(&self) -> Option<((Rank, u16), Tag)> {
        let SharedInputs { policy, local, .. } = &*self.shared;
        let ranked = local.starts().iter().filter_map(|&tag| {
            let best = self.best.get(usize::from(tag.0)).filter(|best| best.exists)?;
            Some(((policy.rank(tag, best.metrics)?, best.metrics.len), tag))
        });
        if policy.is_plain() { None } else { ranked.min() }
    }

    fn end_search(&mut self) {
        let is_destination = self.best.iter().any(|best| best.exists && best.ports.is_empty());
        let found = self.best.iter().map(|best| best.exists.then_some(best.metrics)).collect();
        *self = Self { found, ..Self::new(&self.shared, self.destination, is_destination) };
    }

    /// Marks the candidates that are worse than the working routes or the search's, and says whether there are any.
    fn hold(&mut self, is_first_phase: bool) -> bool {
        let SharedInputs { policy, incumbents: Some(incumbents), is_synchronous: true, .. } =
            &*self.shared
        else {
            return false;
        };
        let (destination, offset) = (self.destination, u16::from(!policy.is_plain()));
        let incumbent = |key| incumbents.get(destination, Tag(key)).filter(|_| is_first_phase);
        for (tag, best) in (0..).zip(&mut self.best).filter(|(_, best)| best.exists) {
            let found =
                self.found.get(usize::from(tag)).copied().flatten().filter(|_| is_first_phase);
            let wanted = found.or(incumbent(tag + offset).map(|old| old.metrics));
            best.is_held =
                wanted.is_some_and(|wanted| policy.compare(Tag(tag), best.metrics, wanted).is_gt());
        }
        let old = incumbent(0)
            .and_then(|old| Some((policy.rank(old.tag, old.metrics)?, old.metrics.len)));
        self.is_entry_held = self.entry().zip(old).is_some_and(|((new, _), old)| new > old);
        self.is_entry_held || self.best.iter().any(|best| best.is_held)
    }
}

impl Algorithm for Contra {
    type Message = (u16, Metrics);
    type Output = ();

    #[inline]
    fn stream(&mut self, from: Port, (next, metrics): Self::Message) -> Option<Self::Message> {
        let SharedInputs { policy, local, links, utilisation, .. } = &*self.shared;
        let util = utilisation.as_ref().map_or(0, |links| links.of(from, self.destination));
        let metrics = metrics.then(Metrics { util, ..*links.get(from.index())? });
        for &tag in local.previous(Tag(next)).iter().filter(|&&tag| policy.admits(tag, metrics)) {
            let best = &mut self.best[usize::from(tag.0)];
            match if best.exists {
                policy.compare(tag, metrics, best.metrics)
            } else {
                Ordering::Less
            } {
                Ordering::Greater => continue,
                // The neighbours rely on the metrics that they were sent.
                Ordering::Equal
                    if best.is_advertised && best.metrics.worst(metrics) != best.metrics =>
                {
                    continue;
                }
                Ordering::Equal => best.metrics = best.metrics.worst(metrics),
                Ordering::Less
                    if best.is_advertised && !policy.spends_no_more(tag, metrics, best.metrics) =>
                {
                    continue;
                }
                Ordering::Less => {
                    best.ports.clear();
                    (best.metrics, best.exists, best.is_unsent) = (metrics, true, true);
                }
            }
            best.ports.insert(from);
            best.is_uninstalled = true;
        }
        None
    }

    fn round(&mut self, round: &mut Round<'_, Self::Message>) -> Status {
        let first_phase = u32::from(self.shared.searches);
        if std::mem::replace(&mut self.is_searching, round.phase() < first_phase)
            && !self.is_searching
        {
            self.end_search();
        }
        let wants_phase = self.is_searching || self.hold(round.phase() == first_phase);
        let (policy, ports) = (&self.shared.policy, &round.place().ports);
        for (tag, best) in (0..).zip(&mut self.best) {
            let is_withheld = self.shared.is_drained && !best.ports.is_empty();
            if best.is_held || !std::mem::take(&mut best.is_unsent) || is_withheld {
                continue;
            }
            best.is_advertised = !self.is_searching;
            // With other tags, a path may go back the way it came.
            if policy.is_plain() {
                round.multicast(ports.without(&best.ports).iter(), &(tag, best.metrics));
            } else if policy.is_carried(Tag(tag)) {
                round.broadcast(&(tag, best.metrics));
            }
        }
        if wants_phase { Status::NextPhase } else { Status::Idle }
    }

    fn output(self) {}
}
