//! The traffic of one run of an experiment's file: its flows, and what it asks of the machine.

use anyhow::Result;

use super::file::Script;
use super::scheme::Scheme;
use crate::experiment::fit::{Demand, Offer, Sizing, Spelling};
use crate::experiment::results::Load;
use crate::experiment::{Draw, Schedule};

impl Script {
    pub(super) fn schedule(&self, scheme: &Scheme, load: Load, seed: u64) -> Result<Schedule> {
        let layout = &self.schemes[0].0.layout;
        let draw =
            self.arrivals.as_ref().map(|(_, arrivals)| Draw { arrivals, layout, load, seed });
        Schedule::new(&self.replay.flows, &self.tcp, draw, self.timing, scheme.plan.dilation)
    }

    pub(super) fn sizing<'a>(
        &self,
        scheme: &'a Scheme,
        load: Load,
        seed: u64,
    ) -> Result<Sizing<'a>> {
        let mut offer = match &self.arrivals {
            Some((_, arrivals)) => arrivals.offer(&self.schemes[0].0.layout, load, seed)?,
            None => Offer::default(),
        };
        offer.tcp.extend(self.tcp.iter().chain(&self.replay.flows));
        offer.udp = &self.udp;
        offer.programs = self.commands.iter().flat_map(|it| scheme.plan.host(&it.host)).collect();
        let demand = Demand::of(&scheme.plan, &scheme.layout, &offer);
        Ok(Sizing::new(&scheme.plan, demand, Spelling::File))
    }
}
