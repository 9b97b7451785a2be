//! Reads the flow files of HPCC and ConWeave: the number of flows, and then a row for each.

use super::quantities::{SECOND, checked_size, checked_start};
use super::{FlowList, ListedFlow};
use crate::config::input::Problem;
use crate::workload::traffic::MAX_FLOWS;

const HPCC: &str = "source, destination, priority, port, bytes and start";
const CONWEAVE: &str = "source, destination, priority, bytes and start";

/// The number and the words of each line that has any.
fn rows(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let uncommented = text.lines().map(|line| line.split_once('#').map_or(line, |(row, _)| row));
    let words = uncommented.map(|line| line.split_whitespace().collect::<Vec<_>>());
    (1..).zip(words).filter(|(_, words)| !words.is_empty())
}

pub(super) fn starts_with_count(text: &str) -> bool {
    let is_count = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
    rows(text).next().is_some_and(|(_, words)| matches!(words[..], [word] if is_count(word)))
}

pub(super) fn read(text: &str) -> Result<FlowList, Problem> {
    let mut rows = rows(text).peekable();
    let (count_line, words) = rows.next().ok_or_else(|| Problem::new("the file is empty"))?;
    let count = words[0].parse().ok().filter(|&count| count <= MAX_FLOWS).ok_or_else(|| {
        let cause = format!("more than the limit of {MAX_FLOWS} flows (list fewer flows)");
        Problem::at(count_line, cause)
    })?;
    let has_port = rows.peek().is_none_or(|(_, words)| words.len() != 5);

    let mut flows = Vec::new();
    while flows.len() < count {
        let Some((line, words)) = rows.next() else {
            let found = flows.len();
            let cause = format!(
                "the number of flows is {count}, but the file has only {found} (correct the \
                 number, or add the missing rows)"
            );
            return Err(Problem::at(count_line, cause));
        };
        let number = flows.len() + 1;
        let refuse = |cause| Problem::at(line, format!("flow {number} of {count}: {cause}"));
        flows.push(flow(line, &words, has_port).map_err(refuse)?);
    }

    let ignored = if has_port { "priority and port" } else { "priority" };
    let mut notes = vec![format!("ignored the {ignored} of each flow")];
    let uncounted = rows.filter(|(line, words)| flow(*line, words, has_port).is_ok()).count();
    if uncounted > 0 {
        let all = count + uncounted;
        notes.push(format!("read only {count} of the {all} flows, as line {count_line} says"));
    }
    Ok(FlowList { flows, is_ns3: true, notes })
}

fn flow(line: usize, words: &[&str], has_port: bool) -> Result<ListedFlow, String> {
    let (src, dst, priority, port, bytes, start) = match (words, has_port) {
        (&[src, dst, priority, port, bytes, start], true) => {
            (src, dst, priority, Some(port), bytes, start)
        }
        (&[src, dst, priority, bytes, start], false) => (src, dst, priority, None, bytes, start),
        _ => {
            let columns = if has_port { HPCC } else { CONWEAVE };
            return Err(format!("expected {columns}, found {:?}", words.join(" ")));
        }
    };
    let (src, dst) = (whole("source", src)?, whole("destination", dst)?);
    whole("priority", priority)?;
    // An older form also has six columns, but its fourth is a number of packets.
    if let Some(port) = port.filter(|port| port.parse::<u16>().is_err()) {
        return Err(format!("port {port:?} is not from 0 to 65535 (the columns are {HPCC})"));
    }
    let bytes = checked_size(bytes, whole("size", bytes)? as f64)?;
    let seconds: f64 = start
        .parse()
        .map_err(|_| format!("start {start:?} is not a number (write seconds, as in 2.0005)"))?;
    let start = checked_start(start, seconds * SECOND)?;
    Ok(ListedFlow { line, src: format!("h{src}"), dst: format!("h{dst}"), bytes, start })
}

fn whole(what: &str, word: &str) -> Result<u64, String> {
    word.parse().map_err(|_| format!("{what} {word:?} is not a whole number of 0 or more"))
}
