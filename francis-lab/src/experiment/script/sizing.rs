//! Whether the runs of an experiment's file fit this machine.

use anyhow::Result;

use super::file::Script;
use super::scheme::Scheme;
use crate::experiment::campaign::notes_on;
use crate::experiment::fit::{Demand, Offer, Sizing, Spelling, forecast};
use crate::experiment::results::Load;

impl Script {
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
        offer.tcp.extend(&self.tcp);
        offer.udp = &self.udp;
        offer.programs = self.commands.iter().flat_map(|it| scheme.plan.host(&it.host)).collect();
        let demand = Demand::of(&scheme.plan, &scheme.layout, &offer);
        Ok(Sizing::new(&scheme.plan, demand, Spelling::File))
    }

    /// What the user is told before the first run.
    pub(super) fn notes(&self) -> Result<Vec<String>> {
        let (mut notes, mut runs) = (Vec::new(), Vec::new());
        for (scheme, _) in &self.schemes {
            for note in notes_on(&scheme.plan, &scheme.lab) {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
            for &load in &self.loads {
                runs.push((load.after(&scheme.name), self.sizing(scheme, load, self.seed)?));
            }
        }
        notes.extend(forecast(runs));
        Ok(notes)
    }
}
