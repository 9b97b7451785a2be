//! What an experiment measured, and the tables, files and figures made from it.
//! Nothing here does I/O.

pub mod axis;
pub mod chart;
mod figures;
mod flows;
mod load;
mod records;
pub mod report;
mod statistics;
mod summary;
mod table;
#[cfg(test)]
mod tests;
pub mod trace;

use serde::Serialize;

pub use self::axis::Axis;
pub use self::chart::{Chart, Point, Series, Style};
pub use self::load::Load;
pub use self::records::{FlowRecord, Results, Run};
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

    /// The relative name and the contents of each file of the output folder.
    pub fn files(&self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        let summary = Summary::of(self);
        let json = crate::text::to_json(&summary)?;
        let sections = figures::draw(&summary)?;
        let mut files = vec![
            ("results.json".to_owned(), (json + "\n").into_bytes()),
            ("flows.csv".to_owned(), flows::csv(&self.runs)?),
            ("report.html".to_owned(), report::html(&summary, &sections).into_bytes()),
        ];
        if self.runs.iter().any(|run| run.trace.is_some()) {
            files.push(("throughput.csv".to_owned(), flows::throughput_csv(&self.runs)?));
        }
        for figure in sections.into_iter().flat_map(|section| section.figures) {
            files.push((format!("figures/{}.svg", figure.name), figure.svg.into_bytes()));
        }
        Ok(files)
    }
}
