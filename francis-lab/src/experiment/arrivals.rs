//! Flows that are drawn from a workload.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use francis_control::config::input::did_you_mean;
use francis_control::workload::{Flow, Pattern, ReadOptions, Traffic, Workload};

use super::Layout;
use super::fit::{Offer, Steady};
use super::results::Load;
use crate::failure::{BadInput, refuse};
use crate::lab::source;

pub struct Arrivals {
    pub workload: Workload,
    pub pattern: Pattern,
    pub size_scale: f64,
}

impl Arrivals {
    /// The loads to run at. Refuses those that `layout` cannot have, or that would have no flows.
    pub fn loads(
        &self,
        shares: &[f64],
        layout: &Layout,
        seed: u64,
        duration: Duration,
    ) -> Result<Vec<Load>> {
        if !layout.is_connected() {
            refuse!("some hosts have no path between them");
        }
        let loads = if self.pattern == Pattern::Incast {
            vec![Load::Incast]
        } else if layout.capacity.is_infinite() {
            refuse!("a load is a share of the links' rate, so they need one (give --rate)");
        } else {
            shares.iter().copied().map(Load::Share).collect()
        };
        for &load in &loads {
            if self.draw(layout, load, seed, duration)?.is_empty() {
                let load = load.share().unwrap_or_default();
                refuse!(
                    "no flow would start at a load of {load} (raise --duration or lower --size-scale)"
                );
            }
        }
        Ok(loads)
    }

    /// What these arrivals ask of the hosts. A steady load counts with its mean, whatever the seed.
    pub fn offer(&self, layout: &Layout, load: Load, seed: u64) -> Result<Offer<'static>> {
        let Some(load) = load.share() else {
            let tcp = self.draw(layout, load, seed, Duration::ZERO)?;
            return Ok(Offer { tcp, ..Offer::default() });
        };
        let mean_bytes = self.workload.mean_bytes() * self.size_scale;
        let workload = Some(Steady { load, bits: load * layout.capacity, mean_bytes });
        Ok(Offer { workload, ..Offer::default() })
    }

    pub fn draw(
        &self,
        layout: &Layout,
        load: Load,
        seed: u64,
        duration: Duration,
    ) -> Result<Vec<Flow>> {
        let Self { ref workload, pattern, size_scale } = *self;
        let racks = &layout.racks[..];
        let bits_per_second = load.share().map_or(0.0, |share| share * layout.goodput());
        let traffic =
            Traffic { pattern, workload, size_scale, racks, bits_per_second, duration, seed };
        Ok(traffic.flows().map_err(BadInput)?)
    }
}

pub const INCAST: &str = "incast starts a fixed set of flows, all at once";

/// A built-in wins over a file of the same name; `./NAME` reaches the file.
pub fn read_workload(name: &str, reading: ReadOptions) -> Result<Workload> {
    let bytes = match Workload::builtin_text(name) {
        Some(text) => text.into(),
        None if !Path::new(name).exists() => {
            let (hint, known) =
                (did_you_mean(name, Workload::BUILTINS), Workload::BUILTINS.join(" and "));
            refuse!("no file or built-in workload {name:?}{hint}; the built-ins are {known}")
        }
        None => source::read(Path::new(name))?,
    };
    Ok(Workload::parse(name, &bytes, reading)?)
}

pub fn parse_load(text: &str) -> Result<f64, &'static str> {
    let (number, whole) =
        text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let load = number.trim().parse::<f64>().ok().map(|number| number / whole);
    load.filter(|&load| load > 0.0 && load <= 2.0)
        .ok_or("give a load above 0 and up to 2, such as 0.8 or 80%")
}
