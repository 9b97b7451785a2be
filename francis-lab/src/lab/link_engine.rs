//! The lab's link engine: what the supervisor writes down for it, and the process that reads that.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_common::{Port, SwitchId};
use francis_switch::dataplane::SharedMaps;
use francis_switch::link_engine::{self, Wiring};
use serde::{Deserialize, Serialize};

use super::{End, Lab, Plan};
use crate::machine;

const CONFIG: &str = "config.json";

#[derive(Serialize, Deserialize)]
struct Config {
    wiring: Wiring,
    outlets: usize,
    tolerance: Duration,
}

pub fn write_config(lab: &Lab, plan: &Plan) -> Result<()> {
    let far_end = |port_id| match plan.far_end(port_id) {
        End::Switch(far) if plan.placement.is_local(far.switch) => {
            Some((SwitchId(far.switch as u16), Port(far.port)))
        }
        _ => None,
    };
    let cables = (0..plan.switches.len()).map(|switch| plan.ports(switch).map(far_end).collect());
    let config = Config {
        wiring: Wiring(cables.collect()),
        outlets: plan.local_hosts().count() + plan.own_cut_cables().count(),
        tolerance: plan.tolerance.0,
    };
    let directory = lab.link_engine_directory();
    fs::create_dir_all(&directory)?;
    Ok(fs::write(directory.join(CONFIG), serde_json::to_vec(&config)?)?)
}

/// Runs until the process is killed.
pub fn run(lab: &Lab) -> Result<()> {
    let directory = lab.link_engine_directory();
    let config = fs::read(directory.join(CONFIG)).context("only a lab starts its link engine")?;
    let Config { wiring, outlets, tolerance } = serde_json::from_slice(&config)?;
    // The engine keeps a dozen maps of each switch open.
    machine::raise_file_limit()?;
    link_engine::run_in_lab(
        &directory,
        &SharedMaps { pins: &lab.pins(), outlets },
        wiring,
        tolerance,
    )
}
