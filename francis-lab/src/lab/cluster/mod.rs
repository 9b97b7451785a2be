//! One lab across the nodes of a Slurm job.
//!
//! Each node has a *part*: an ordinary supervisor, with only some of the plan's switches. The *head*
//! is on the submitting machine. It owns the lab's name and the job, starts each part with `srun`, and
//! answers a supervisor's requests by asking the parts. It needs no root.

mod clock;
pub mod enter;
pub mod head;
mod latency;
mod member;
mod messages;
pub mod part;
mod startup;
mod underlay;

use std::env;

use anyhow::Result;

use self::messages::Order;
use super::config::DilationChoice;
use super::{Lab, LabConfig, LabGuard, Plan};
use crate::failure::refuse;
use crate::machine;
use crate::slurm::{Options, Program};
use crate::text::counted;

/// What `up --slurm` asks for.
pub struct Spread {
    nodes: usize,
    options: Options,
    underlay: Option<String>,
}

impl Spread {
    /// Call this before the lab is planned. `options` are the user's own for `salloc`.
    pub fn new(
        config: &LabConfig,
        nodes: usize,
        underlay: Option<String>,
        options: &[String],
    ) -> Result<Self> {
        if config.clock.0 {
            refuse!(
                "--apps clock does not work with --slurm: a lab measures its clocks' error against \
                 one machine's time, and several nodes have no such time"
            );
        }
        if config.dilate == DilationChoice::Auto {
            refuse!(
                "--dilate auto does not work with --slurm: it knows only what one machine can \
                 carry (give a factor)"
            );
        }
        machine::leave_labs_to_nodes();
        Ok(Self { nodes, options: Options::new(options)?, underlay })
    }

    /// Returns once the lab forwards.
    pub fn start(self, lab: &Lab, config: &LabConfig, mut plan: Plan) -> Result<LabGuard> {
        let Self { nodes, options, underlay } = self;
        if nodes > plan.switches.len() {
            let switches = counted(plan.switches.len(), "switch");
            refuse!("{} has {switches}, too few for {nodes} nodes", plan.topology);
        }
        plan.placement.parts = plan.to_topology(plan.cables.iter()).partition(nodes);
        let (directory, program) = (env::current_dir()?.into(), Program::this()?);
        let has_own_cc = config.cc.is_some();
        let order = Order { plan, nodes, options, underlay, directory, program, has_own_cc };
        LabGuard::launch(lab, head::COMMAND, &order)
    }
}
