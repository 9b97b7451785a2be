//! All that a live switch runs on its engine, as one application.

mod apps;
mod directory;
mod requests;
mod settings;
#[cfg(test)]
mod tests;

use std::time::Duration;

use francis_common::{Port, SwitchId};
use ipnet::IpNet;

pub use self::apps::{Apps, ClockApp, MulticastApp};
pub use self::directory::{Directory, DirectoryEvent, FabricSize, MAX_PREFIXES};
pub use self::requests::{RequestId, Requests};
pub use self::settings::Budgets;
use crate::apps::clock::ClockTree;
use crate::apps::f10::{Neighbours, Pushback};
use crate::apps::multicast::{self, Multicast};
use crate::apps::recovery::{Recovery, Scheme};
use crate::apps::routing::policy::Policy;
use crate::apps::routing::{PluginRouting, Routing};
use crate::engine::catalogue::{Catalogue, Options};
use crate::engine::{Application, Engine};

pub struct Suite {
    pub routing: Routing,
    pub pushback: Option<Pushback>,
    pub plugin: Option<PluginRouting>,
    pub directory: Directory,
    pub requests: Requests,
    pub clock: Option<ClockTree>,
    pub multicast: Option<Multicast>,
}

impl Suite {
    /// `prefixes` are the subnets that are reached through this switch.
    pub fn new(
        name: &str,
        prefixes: Vec<IpNet>,
        policy: &Policy,
        budgets: &Budgets,
        apps: &Apps,
        catalogue: Catalogue,
    ) -> Self {
        // Routing, a requested algorithm and the applications may all run at once.
        let shares = 2 + usize::from(apps.clock.is_some()) + usize::from(apps.multicast.is_some());
        let (memory, synchronizer) = (budgets.memory() / shares, budgets.synchronizer);
        let clock = |app: ClockApp| {
            ClockTree::new(
                Options { synchronizer, roots: app.roots, ..Options::default() },
                memory,
                0,
            )
        };
        let multicast = |MulticastApp { stretch, rules }| {
            Multicast::new(multicast::Settings {
                stretch,
                most_rules: rules.into(),
                synchronizer,
                memory,
            })
        };
        let mut routing = Routing::new((name, true), policy, synchronizer, memory);
        routing.table.record_changes();
        Self {
            routing,
            pushback: None,
            plugin: None,
            directory: Directory::new(name, prefixes),
            requests: Requests::new(catalogue, memory),
            clock: apps.clock.map(clock),
            multicast: apps.multicast.map(multicast),
        }
    }

    /// Hands the routes to hosts to the scheme. Those to other switches' own addresses stay with
    /// FRANCIS, since they may need to go down and up again.
    pub fn with_recovery(mut self, recovery: &Recovery, id: SwitchId, has_hosts: bool) -> Self {
        let neighbours = recovery.shape().and_then(|shape| Neighbours::new(shape, id));
        self.routing.is_destination = match recovery.scheme {
            Scheme::Francis | Scheme::Both => true,
            Scheme::F10 => neighbours.as_ref().is_some_and(|at| at.own.level() > 0),
            Scheme::None | Scheme::Lfa | Scheme::Own(_) => !has_hosts,
        };
        self.pushback = neighbours.map(|at| Pushback::new(at, recovery.pushback.unwrap_or(true)));
        self
    }

    /// Drains the switch or ends its drain, with effect from the next reaction.
    pub fn set_drained(&mut self, is_drained: bool) {
        self.routing.is_drained = is_drained;
        self.pushback.iter_mut().for_each(|pushback| pushback.set_drained(is_drained));
    }

    fn parts(&mut self) -> impl Iterator<Item = &mut dyn Application> {
        let always: [&mut dyn Application; 3] =
            [&mut self.routing, &mut self.directory, &mut self.requests];
        let clock = self.clock.as_mut().map(|clock| clock as &mut dyn Application);
        let multicast = self.multicast.as_mut().map(|multicast| multicast as &mut dyn Application);
        let pushback = self.pushback.as_mut().map(|pushback| pushback as &mut dyn Application);
        let plugin = self.plugin.as_mut().map(|plugin| plugin as &mut dyn Application);
        pushback.into_iter().chain(plugin).chain(always).chain(clock).chain(multicast)
    }
}

impl Application for Suite {
    fn begin(&mut self, engine: &mut Engine) {
        self.parts().for_each(|part| part.begin(engine));
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        // A broken tree delivers nothing until the survey is over, while pushback has already mended
        // most routes. In a lab the other jobs would take the CPUs from it, so they wait.
        if let Some(multicast) = &mut self.multicast
            && !multicast.drive(engine)
            && multicast.is_surveying()
        {
            return false;
        }
        self.parts().map(|part| part.drive(engine)).filter(|is_finished| !is_finished).count() == 0
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        self.parts().for_each(|part| part.handle_failure(engine, port));
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        self.parts().for_each(|part| part.handle_notice(engine, job, from, notice));
    }

    fn tick(&mut self, engine: &mut Engine) -> Option<Duration> {
        self.pushback.as_mut()?.tick(engine)
    }
}
