//! What all simulations share: the network, the failures, and the figures of a reaction.

use std::path::PathBuf;

use anyhow::Result;
use francis_common::SwitchId;
use francis_control::apps::routing::policy::Policy;
use francis_control::config::units::{Loss, Memory, Rate};
use francis_control::engine::catalogue::Options;
use francis_control::sim::{Figures, Model, Scenario};
use francis_control::studies::routing::Variant;
use francis_control::topology::Topology;
use serde::Serialize;

use super::basis::{Assumed, Computed};
use crate::failure::refuse;
use crate::lab::source;
use crate::lab::warnings::{self, Warning};
use crate::machine;
use crate::text::{counted, or_dash};

/// An upper estimate of the simulator's memory for each end of a link, with its frames.
const BYTES_PER_END: u64 = 1500;

/// What to simulate. The fields are the options of `francis sim`.
pub struct SimConfig {
    pub app: String,
    pub topology: String,
    pub fail_links: usize,
    pub fail_switches: usize,
    pub bandwidth: Rate,
    pub memory: Option<Memory>,
    pub loss: Loss,
    pub seed: u64,
    pub packing: Option<u16>,
    pub algorithm: Options,
    pub policy: Policy,
    pub variant: Vec<Variant>,
    pub groups: Option<u32>,
    pub updates: Option<u64>,
    pub out: Option<PathBuf>,
}
pub struct Simulation<'a> {
    pub options: &'a SimConfig,
    pub scenario: Scenario,
}

#[derive(Serialize)]
pub struct Setting {
    app: String,
    topology: String,
    switches: usize,
    links: usize,
    seed: u64,
    bandwidth: Rate,
    memory: Option<Memory>,
    loss: Loss,
    failed_links: Vec<[String; 2]>,
    failed_switches: Vec<String>,
    assumed: Assumed,
    computed: Computed,
}

impl<'a> Simulation<'a> {
    pub fn new(options: &'a SimConfig) -> Result<Self> {
        let (name, topology) = (&options.topology, source::topology(&options.topology)?);
        source::check_policy(&options.policy, &topology)?;
        if options.loss.fraction() > 0.5 {
            refuse!("a link that loses {} is a failed one (use --loss 50% or less)", options.loss);
        }
        let (switches, links) = (topology.switches.len(), topology.links.len());
        if options.fail_switches >= switches.max(1) {
            refuse!("{name} has {}, and one must be left", counted(switches, "switch"));
        }
        if options.fail_links > links {
            refuse!("{name} has only {}", counted(links, "link"));
        }
        if Topology::builtin(name).is_none() {
            warnings::report(of_simulated(&topology));
        }
        let SimConfig { seed, bandwidth, loss, packing, memory, algorithm, .. } = *options;
        let packing = packing.unwrap_or(u16::MAX);
        let model = Model { seed, bandwidth, loss: loss.fraction(), packing, ..Model::default() };
        let scenario = Scenario {
            options: algorithm,
            memory: memory.map_or(usize::MAX, Memory::bytes),
            ..Scenario::new(topology, model, options.fail_links, options.fail_switches)
        };
        Ok(Self { options, scenario })
    }

    /// Refuses a run that needs more than this machine has. `extra` is the application's share.
    pub fn check_memory(&self, extra: u64, mend: &str) -> Result<()> {
        let needed = 2 * self.scenario.topology.links.len() as u64 * BYTES_PER_END + extra;
        let available = machine::available_memory()?;
        if needed > available {
            refuse!(
                "{} on {} needs about {:.1} GB of memory, and {:.1} GB is available ({mend})",
                self.options.app,
                self.options.topology,
                needed as f64 / 1e9,
                available as f64 / 1e9
            );
        }
        Ok(())
    }

    pub fn name(&self, id: SwitchId) -> String {
        let switch = self.scenario.topology.switches.get(usize::from(id.0));
        switch.map_or_else(|| id.to_string(), |at| at.name.clone())
    }

    /// `figures` are those of the headline.
    pub fn setting(&self, figures: &Figures) -> Setting {
        let SimConfig { ref app, seed, bandwidth, memory, loss, .. } = *self.options;
        let Scenario { topology, failed_links, failed_switches, .. } = &self.scenario;
        let links = failed_links.iter().map(|&link| topology.links[link]);
        Setting {
            app: if app.contains('/') { app.clone() } else { app.to_lowercase() },
            topology: self.options.topology.clone(),
            switches: self.scenario.topology.switches.len(),
            links: self.scenario.topology.links.len(),
            seed,
            bandwidth,
            memory,
            loss,
            assumed: Assumed::of_scenario(&self.scenario),
            computed: Computed::of(figures),
            failed_links: links.map(|link| [link.a, link.b].map(|id| self.name(id))).collect(),
            failed_switches: failed_switches.iter().map(|&id| self.name(id)).collect(),
        }
    }
}

impl Setting {
    pub fn describe(&self) -> String {
        let links = self.failed_links.iter().map(|ends| ends.join("-"));
        let failed: Vec<String> = links.chain(self.failed_switches.iter().cloned()).collect();
        let event = match failed.len() {
            0 => "the first start".to_owned(),
            1..=8 => format!("the failure of {}", failed.join(", ")),
            count => format!("{count} failures"),
        };
        let has_detection = self.assumed.detection_us > 0.0;
        let computed = if has_detection { self.computed.describe() } else { String::new() };
        format!(
            "Simulated {} on {} ({}, {}) at {} a link, with {} loss.\nTimes count from {event}.\n{}\n{computed}",
            self.app,
            self.topology,
            counted(self.switches, "switch"),
            counted(self.links, "link"),
            self.bandwidth,
            self.loss,
            self.assumed.describe(),
        )
    }
}

pub const HEADINGS: [&str; 7] =
    ["", "DETECTED us", "RECOVERED us", "OPTIMISED us", "ROUNDS", "FRAMES", "MESSAGES"];

pub fn row(name: &str, figures: &Figures, rounds: Option<u32>) -> [String; 7] {
    let Figures {
        detected_us, fast_recovery_us, optimised_us, messages, algorithm_messages, ..
    } = figures;
    let [a, b, c] = [detected_us, fast_recovery_us, optimised_us].map(|us| format!("{us:.1}"));
    [
        name.to_owned(),
        a,
        b,
        c,
        or_dash(rounds),
        messages.to_string(),
        algorithm_messages.to_string(),
    ]
}

/// The simulator takes only the links' delays from a topology.
pub fn of_simulated(topology: &Topology) -> Vec<Warning> {
    let links = || topology.link_directions().skip(topology.hosts.len()).flatten();
    let settings = [
        ("rate", links().any(|link| link.rate.is_some()), "--bandwidth"),
        ("loss", links().any(|link| link.loss.is_some()), "--loss"),
    ];
    let warn = |(key, _, option)| {
        let why = format!("the simulator gives every link the same {option}");
        Warning::no_effect(format!("the topology's {key}"), why)
    };
    let unmodelled = [
        ("queue", links().any(|link| link.queue.is_some_and(|queue| !queue.is_fifo()))),
        ("jitter", links().any(|link| link.jitter.is_some_and(|jitter| !jitter.0.is_zero()))),
    ];
    let unmodelled = unmodelled.into_iter().filter(|&(_, is_given)| is_given).map(|(key, _)| {
        Warning::no_effect(format!("the topology's {key}"), "only a lab's links have it")
    });
    settings.into_iter().filter(|&(_, is_given, _)| is_given).map(warn).chain(unmodelled).collect()
}
