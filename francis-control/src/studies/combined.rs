//! Routing, clock and multicast on one engine, beside each on an engine of its own (FRANCIS,
//! section 7.3).

use std::time::Duration;

use francis_common::{Port, SwitchId};
use serde::Serialize;

use crate::apps::clock::ClockTree;
use crate::apps::multicast::Multicast;
use crate::apps::routing::Routing;
use crate::apps::routing::policy::Policy;
use crate::config::units::Rate;
use crate::engine::{Application, Engine};
use crate::sim::{Figures, LIMIT, Model, Network, Scenario, Stalled, micros};
use crate::studies::multicast::{self as groups, Group};

pub const NAMES: [&str; 3] = ["clock", "multicast", "routing"];
/// The applications' relative bandwidths when each runs alone, as in appendix H.1.
const SHARES: [u64; 3] = [10, 200, 200];

#[derive(Clone, Debug, Serialize)]
pub struct Study {
    /// The measurements of all three applications together.
    #[serde(flatten)]
    pub figures: Figures,
    pub apps: Vec<Part>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Part {
    pub app: &'static str,
    /// When the application finished on the shared engine.
    pub combined_us: f64,
    /// When it finished on its own engine, with a fixed share of the bandwidth.
    pub individual_us: f64,
}

struct Together {
    clock: Option<ClockTree>,
    multicast: Option<Multicast>,
    routing: Option<Routing>,
    finished_at: [Option<Duration>; 3],
}

impl Together {
    fn parts(&mut self) -> impl Iterator<Item = (&mut dyn Application, &mut Option<Duration>)> {
        let parts: [Option<&mut dyn Application>; 3] = [
            self.clock.as_mut().map(|part| part as _),
            self.multicast.as_mut().map(|part| part as _),
            self.routing.as_mut().map(|part| part as _),
        ];
        parts.into_iter().zip(&mut self.finished_at).filter_map(|(part, time)| Some((part?, time)))
    }
}

impl Application for Together {
    fn begin(&mut self, engine: &mut Engine) {
        self.finished_at = [None; 3];
        self.parts().for_each(|(part, _)| part.begin(engine));
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        let mut is_finished = true;
        for (part, time) in self.parts().filter(|(_, time)| time.is_none()) {
            *time = part.drive(engine).then(|| engine.now());
            is_finished &= time.is_some();
        }
        is_finished
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        self.parts().for_each(|(part, _)| part.handle_failure(engine, port));
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        self.parts().for_each(|(part, _)| part.handle_notice(engine, job, from, notice));
    }
}

/// The scenario's budgets are for all three. Each has a third of the memory.
pub fn run(scenario: &Scenario, count: usize) -> Result<Study, Stalled> {
    let groups = groups::groups(scenario, count);
    let scenario = Scenario { memory: scenario.memory / 3, ..scenario.clone() };
    let (figures, combined) = play(&scenario, [true; 3], &groups)?;
    let part = |index: usize| {
        let share =
            |all: u64| Rate::from_bits_per_second(all * SHARES[index] / SHARES.iter().sum::<u64>());
        let bandwidth = scenario.model.bandwidth.bits_per_second().map_or(Rate::UNLIMITED, share);
        let alone =
            Scenario { model: Model { bandwidth, ..scenario.model.clone() }, ..scenario.clone() };
        let (_, times) = play(&alone, [0, 1, 2].map(|other| other == index), &groups)?;
        Ok(Part { app: NAMES[index], combined_us: combined[index], individual_us: times[index] })
    };
    Ok(Study { figures, apps: (0..3).map(part).collect::<Result<_, _>>()? })
}

fn play(
    scenario: &Scenario,
    is_on: [bool; 3],
    groups: &[Group],
) -> Result<(Figures, [f64; 3]), Stalled> {
    let Scenario { options, memory, .. } = *scenario;
    let (synchronizer, salt) = (options.synchronizer, scenario.model.seed.wrapping_sub(1));
    let routing = super::routing::switches(scenario, &Policy::default(), synchronizer);
    let create = move |id: SwitchId| Together {
        clock: is_on[0].then(|| ClockTree::new(options, memory, salt)),
        multicast: is_on[1].then(|| Multicast::new(groups::settings(options, memory))),
        routing: is_on[2].then(|| routing(id)),
        finished_at: [None; 3],
    };
    let mut network = Network::new(&scenario.topology, scenario.model.clone(), create);
    network.settle(LIMIT)?;
    let start = network.now();
    scenario.fail(&mut network);
    for id in network.ids() {
        network.operate(id, |reactor| {
            if let Some(multicast) = &mut reactor.application.multicast {
                groups::load(multicast, id, groups);
            }
            if id == SwitchId(0) && !scenario.has_failures() {
                reactor.engine.react_at(start);
            }
        });
    }
    network.settle(LIMIT)?;
    let last = |index: usize| {
        network.reactors().filter_map(|(_, at)| at.application.finished_at[index]).max()
    };
    Ok((Figures::of(&network), [0, 1, 2].map(|index| micros(last(index).unwrap_or(start) - start))))
}
