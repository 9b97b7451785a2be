//! An update, with the state that it starts from.

use std::time::Duration;

use anyhow::Result;
use francis_control::dionysus::{
    Installed, Kind, Network, Options, Outcome, Pace, Refusal, Timing, Update, simulate,
};

pub struct UpdatePlan {
    pub network: Network,
    pub update: Update,
    pub installed: Installed,
    pub switch_delay: Vec<Duration>,
}

impl UpdatePlan {
    /// The update as it goes if each switch takes just its `switch_delay`. This is also the plan.
    pub fn simulate(&self, kind: Kind, options: Options) -> Result<Outcome, Refusal> {
        let Self { network, update, installed, switch_delay } = self;
        let timing = Timing { pace: Pace::Fixed(switch_delay.clone()), round_trip: Duration::ZERO };
        simulate(kind, network, update, installed, options, &timing)
    }
}
