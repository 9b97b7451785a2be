//! Reads the topology files of the ns-3 data-centre simulators, HPCC and ConWeave: the numbers of
//! nodes, switches and links, then the ids of the switches, and then a row for each link.

use std::collections::BTreeMap;
use std::iter::Peekable;

use super::draft::{Draft, Kind};
use super::notes::{Notes, quoted};
use super::values::Field;
use crate::config::input::Problem;
use crate::config::link::LinkOverrides;
use crate::config::units::Loss;

/// The number of a line, and its words.
type Row<'a> = (usize, Vec<&'a str>);

/// The first line.
struct Counts {
    line: usize,
    nodes: u64,
    switches: u64,
    links: u64,
}

/// The kind of each node by its id, and the line that first names it.
type Nodes = BTreeMap<u64, (Kind, usize)>;

fn rows(text: &str) -> impl Iterator<Item = Row<'_>> {
    let uncommented = text.lines().map(|line| line.split_once('#').map_or(line, |(row, _)| row));
    let words = uncommented.map(|line| line.split_whitespace().collect::<Vec<_>>());
    (1..).zip(words).filter(|(_, words)| !words.is_empty())
}

fn numbers(words: &[&str]) -> Option<Vec<u64>> {
    words.iter().map(|word| word.parse().ok()).collect()
}

impl Counts {
    fn of((line, words): Row<'_>) -> Option<Self> {
        let [nodes, switches, links] = numbers(&words)?.try_into().ok()?;
        Some(Self { line, nodes, switches, links })
    }

    fn node(&self, word: &str) -> Result<u64, String> {
        word.parse().ok().filter(|&id| id < self.nodes).ok_or_else(|| {
            let Self { line, nodes, .. } = self;
            format!("no node {} (line {line} counts {nodes} nodes, from 0)", quoted(word))
        })
    }
}

pub(super) fn is_ns3(text: &str) -> bool {
    rows(text).next().and_then(Counts::of).is_some()
}

pub(super) fn read(text: &str) -> Result<Draft, Problem> {
    let mut rows = rows(text).peekable();
    let counts = rows.next().and_then(Counts::of);
    let counts = counts.ok_or_else(|| Problem::new("expected nodes, switches and links"))?;
    let mut nodes = switches(&mut rows, &counts)?;
    let mut draft = Draft::default();
    draft.takes_roles_from_links = true;

    let mut links = Vec::new();
    for number in 1..=counts.links {
        let Some((line, words)) = rows.next() else {
            let cause = format!(
                "the number of links is {}, but the file has only {} (correct the number, or add \
                 the missing rows)",
                counts.links,
                links.len()
            );
            return Err(Problem::at(counts.line, cause));
        };
        let refuse = |cause: String| {
            Problem::at(line, format!("link {number} of {}: {cause}", counts.links))
        };
        let &[a, b, rate, delay, loss] = &words[..] else {
            let found = quoted(&words.join(" "));
            return Err(refuse(format!("expected two nodes, rate, delay and loss, found {found}")));
        };
        let ends = [counts.node(a).map_err(refuse)?, counts.node(b).map_err(refuse)?];
        add_host(&mut nodes, ends, line).map_err(refuse)?;
        links.push((ends, settings(line, [rate, delay, loss], &mut draft.notes)?));
    }

    let is_link = |(_, words): &Row<'_>| words.len() == 5 && numbers(&words[..2]).is_some();
    let (read, uncounted) = (links.len(), rows.filter(is_link).count());
    if uncounted > 0 {
        let (all, line) = (read + uncounted, counts.line);
        draft.notes.say(&format!("read only {read} of the {all} links, as line {line} says"));
    }
    let unlinked = counts.nodes - nodes.len() as u64;
    if let Some(first) = (0..counts.nodes).find(|id| !nodes.contains_key(id)) {
        let more = if unlinked > 1 { format!(" and {} more", unlinked - 1) } else { String::new() };
        draft.notes.say(&format!("skipped hosts that have no link: h{first}{more}"));
    }

    let mut indices = BTreeMap::new();
    for (id, (kind, line)) in nodes {
        let letter = if kind == Kind::Host { 'h' } else { 's' };
        indices.insert(id, draft.add_node(line, &format!("{letter}{id}"), kind));
    }
    for (ends, settings) in links {
        draft.add_link(ends.map(|id| indices[&id]), settings);
    }
    Ok(draft)
}

/// The ids may fill several lines. A link's row has units, so it is never taken for one of them.
fn switches<'a>(
    rows: &mut Peekable<impl Iterator<Item = Row<'a>>>,
    counts: &Counts,
) -> Result<Nodes, Problem> {
    if counts.switches == 0 {
        return Err(Problem::at(counts.line, "there are no switches (a topology needs a switch)"));
    }
    let mut nodes = Nodes::new();
    while (nodes.len() as u64) < counts.switches
        && let Some((line, words)) = rows.next_if(|(_, words)| numbers(words).is_some())
    {
        for word in words {
            let id = counts.node(word).map_err(|cause| Problem::at(line, cause))?;
            if nodes.insert(id, (Kind::Switch, line)).is_some() {
                return Err(Problem::at(line, format!("switch {id} is listed twice (remove one)")));
            }
        }
    }
    if nodes.len() as u64 != counts.switches {
        let cause = format!(
            "the number of switches is {}, but the next line lists {} (write the id of each \
             switch there, and nothing else)",
            counts.switches,
            nodes.len()
        );
        return Err(Problem::at(counts.line, cause));
    }
    Ok(nodes)
}

/// Records the end of a link that is a host, if there is one. To drop a host's second link, as
/// other formats do, would change the paths that the file was written to study.
fn add_host(nodes: &mut Nodes, [a, b]: [u64; 2], line: usize) -> Result<(), String> {
    let is_switch = |id| matches!(nodes.get(&id), Some((Kind::Switch, _)));
    let host = match (is_switch(a), is_switch(b)) {
        (true, true) => return Ok(()),
        (true, false) => b,
        (false, true) => a,
        (false, false) => {
            return Err(format!(
                "h{a} and h{b} are both hosts, and francis links a host only to a switch (list \
                 one of them as a switch, or put a switch between them)"
            ));
        }
    };
    match nodes.insert(host, (Kind::Host, line)) {
        None => Ok(()),
        Some((_, first)) => Err(format!(
            "host h{host} already has a link on line {first}, and francis gives a host only one \
             (remove a link, or list node {host} as a switch)"
        )),
    }
}

/// A number with no unit has the one that ns-3 gives it.
fn settings(
    line: usize,
    [rate, delay, loss]: [&str; 3],
    notes: &mut Notes,
) -> Result<LinkOverrides, Problem> {
    let loss = Field { line, key: "loss", text: loss };
    let loss: Loss = match loss.number() {
        Some(1.0) => Field { text: "100%", ..loss }.quantity("")?,
        Some(1.0..) => return Err(loss.refuse("it is above 1 (write a probability, as in 0.001)")),
        _ => loss.quantity("")?,
    };
    Ok(LinkOverrides {
        rate: Field { line, key: "rate", text: rate }.rate("bit", notes)?,
        delay: Some(Field { line, key: "delay", text: delay }.quantity("s")?),
        // The column cannot be left out, so 0 leaves the choice to `--loss`.
        loss: Some(loss).filter(|&loss| loss != Loss::default()),
        ..LinkOverrides::default()
    })
}
