//! Draws the features of each lab of a soak, so that every two choices soon meet.

use anyhow::Result;
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use francis_control::random::Random;
use francis_control::sim::pairwise;

use crate::lab::{LabConfig, Plan};

/// With the recovery none, nothing converges.
const RECOVERIES: [Scheme; 3] = [Scheme::Francis, Scheme::F10, Scheme::Both];

pub struct Combination {
    pub plan: Plan,
    /// As options of `up`.
    pub words: String,
}

/// `plain` is the lab of `options`, which ask for none of the features. What `up` would refuse is not drawn.
pub fn draw(
    options: &LabConfig,
    plain: &Plan,
    count: usize,
    random: &mut Random,
) -> Result<Vec<Combination>> {
    let waypoint = &plain.switches[random.below(plain.switches.len())].name;
    let policies = [
        "path.len".to_owned(),
        "path.lat".to_owned(),
        "(path.len, path.util)".to_owned(),
        format!("if .* \"{waypoint}\" .* then path.len else inf"),
    ];
    let choices = [Balancer::ALL.len(), RECOVERIES.len(), policies.len(), 2, 2, 2];
    let combine = |row: &[usize]| {
        let (mut options, lb) = (options.clone(), Balancer::ALL[row[0]]);
        let (recovery, policy) = (RECOVERIES[row[1]], &policies[row[2]]);
        let [clock, multicast, controller] = [3, 4, 5].map(|feature| row[feature] == 1);
        (options.recovery, options.policy) = (recovery, policy.parse()?);
        options.controller = controller;
        (options.clock.0, options.multicast.0) = (clock, multicast);
        let flags = [
            (clock, " --apps clock"),
            (multicast, " --apps multicast"),
            (controller, " --controller"),
        ];
        let flags: String =
            flags.iter().filter(|(is_on, _)| *is_on).map(|&(_, flag)| flag).collect();
        let words = format!("--lb {lb} --recovery {recovery} --policy '{policy}'{flags}");
        anyhow::Ok(Combination { plan: Plan::new(&options, lb)?, words })
    };
    let mut rows = Vec::new();
    while rows.len() < count {
        let cover = pairwise::cover(&choices, |row| combine(row).is_ok(), random);
        anyhow::ensure!(!cover.is_empty(), "no combination of features can run here");
        rows.extend(cover);
    }
    rows[..count].iter().map(|row| combine(row)).collect()
}
