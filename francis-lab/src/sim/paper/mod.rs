//! `francis sim paper`: FRANCIS's evaluation, run again and laid out as a report.

mod clock;
mod multicast;
mod page;
mod plan;
mod routing;
mod sweeps;

use anyhow::Result;
use francis_control::sim::Model;

use self::page::{Report, Section};
use self::plan::Evaluation;
use super::basis::Assumed;
use super::trial::Simulation;
use crate::folder::Folder;
use crate::text::{Format, sections, table, to_json};

pub fn run(trial: &Simulation, format: Format) -> Result<String> {
    let plan = Evaluation::new(trial)?;
    let folder = Folder::claim(trial.options.out.as_deref(), "paper")?;
    let mut all = clock::sections(&plan)?;
    all.extend(multicast::sections(&plan)?);
    all.extend(routing::sections(&plan)?);
    all.sort_by_key(Section::order);
    let is_full_scale = plan.networks[0] == "fattree64";
    let (networks, assumed) = (plan.networks, Assumed::of(&Model::default()));
    let report = Report { networks, seed: plan.seed, is_full_scale, assumed, sections: all };
    let mut files = page::files(&report)?;
    files.push(("results.json".into(), to_json(&report)?.into_bytes()));
    folder.write(&files)?;
    format.render(&report, |report| {
        let rows = report.sections.iter().flat_map(|section| {
            section.rows().map(|[what, paper, ours, basis, _]| {
                [section.name.to_owned(), what, paper, ours, basis]
            })
        });
        let place = format!("The report is {}.", folder.path().join("report.html").display());
        sections([
            report.assumed.describe(),
            table(["", "WHAT", "PAPER", "HERE", "BASIS"], rows),
            place,
        ])
    })
}
