//! Reads a list of flows to replay, in a form that `docs/workloads.md` describes.

mod columns;
mod flows;
mod ns3;
mod quantities;
mod spreadsheet;
#[cfg(test)]
mod tests;

pub use self::flows::{FlowList, ListedFlow};
pub use self::quantities::bytes_in;
use crate::config::input::{InputError, Problem, decode_latin1, decode_text};

impl FlowList {
    /// Reads a flow file of HPCC or ConWeave, or a CSV file with the header `src,dst,bytes,start`.
    /// The file has at most [`MAX_BYTES`](crate::config::input::MAX_BYTES).
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        let error = match decode_text(name, bytes) {
            Ok(text) => return Self::from_text(&text).map_err(|problem| problem.in_file(name)),
            Err(error) => error,
        };
        // Unless it is told otherwise, Excel saves CSV in the code page of Windows.
        let text = decode_latin1(bytes).map_err(|_| error)?;
        let mut list = Self::from_text(&text).map_err(|problem| problem.in_file(name))?;
        list.notes.push("read the file as Latin-1, since it is not UTF-8".to_owned());
        Ok(list)
    }

    fn from_text(text: &str) -> Result<Self, Problem> {
        let list = if let Some(header) = spreadsheet::Header::find(text) {
            spreadsheet::read(header?)?
        } else if ns3::starts_with_count(text) {
            ns3::read(text)?
        } else {
            return Err(Problem::new(
                "this is not a list of flows (give CSV with the header src,dst,bytes,start, or a \
                 flow file of HPCC or ConWeave, whose first line is the number of flows)",
            ));
        };
        if list.flows.is_empty() {
            return Err(Problem::new("the list has no flows (write one flow on each line)"));
        }
        match list.flows.iter().find(|flow| flow.src.eq_ignore_ascii_case(&flow.dst)) {
            Some(ListedFlow { line, src, .. }) => Err(Problem::at(
                *line,
                format!("the flow goes from {src} to itself (name two different hosts)"),
            )),
            None => Ok(list),
        }
    }
}
