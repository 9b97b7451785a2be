//! What an experiment measured, and the tables, files and figures made from it.
//! Nothing here does I/O.

pub mod axis;
pub mod chart;
mod class_summary;
mod comparison;
mod csv_files;
mod drift;
mod figures;
mod load;
mod machines;
mod records;
pub mod report;
mod sizes;
mod statistics;
mod stored;
mod summary;
mod table;
#[cfg(test)]
mod tests;
pub mod trace;

use serde::Serialize;

pub use self::axis::Axis;
pub use self::chart::{Chart, Point, Series, Style};
pub use self::load::{Condition, Load, SweepValue};
pub use self::records::{FlowRecord, LinkSample, LinkSeries, MissingRun, Results, Run};
pub use self::sizes::SizeClasses;
pub use self::statistics::imbalance;
pub use self::stored::SUMMARY;
use self::summary::Summary;

impl Results {
    /// The figures of each run, and of each scheme and load over its repeats.
    pub fn summary(&self) -> impl Serialize {
        Summary::of(self)
    }

    /// A row for each scheme and load, then the warnings. Ends with a newline.
    pub fn table(&self) -> String {
        table::for_terminal(&Summary::of(self))
    }

    /// The relative name and the contents of each file of the output folder. The summary comes last,
    /// so that it never lists a run whose rows are not yet written.
    pub fn files(&self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        Ok([self.report_files()?, self.data_files()?].concat())
    }

    /// Of those files, only the ones that [`Results::read`] needs.
    pub fn data_files(&self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        let (mut files, summary) = (csv_files::all(&self.runs)?, Summary::of(self));
        files.push((SUMMARY.to_owned(), (crate::text::to_json(&summary)? + "\n").into_bytes()));
        Ok(files)
    }

    /// Of those files, only the report and the figures.
    pub fn report_files(&self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        drawn(&Summary::of(self))
    }
}

fn drawn(summary: &Summary<'_>) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
    let sections = figures::draw(summary)?;
    let mut files = vec![("report.html".to_owned(), report::html(summary, &sections).into_bytes())];
    for figure in sections.into_iter().flat_map(|section| section.figures) {
        files.push((format!("figures/{}.svg", figure.name), figure.svg.into_bytes()));
    }
    Ok(files)
}
