//! `francis topo show`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};
use francis_control::config::link::LinkSettings;
use francis_control::topology::Topology;
use serde::Serialize;
use tempfile::NamedTempFile;

use super::export::ExportOptions;
use super::options::TOPOLOGY_HELP;
use super::output::Output;
use crate::failure::{BadInput, refuse};
use crate::folder::give_to_user;
use crate::lab::{capacity, source};
use crate::observe::drawing::{Drawing, dot, svg};
use crate::overwrite::{self, resolved};
use crate::text::counted;

#[derive(Subcommand)]
pub enum TopoCommand {
    /// Check a topology, and describe or draw it
    Show {
        #[arg(help = TOPOLOGY_HELP)]
        topology: String,
        #[command(flatten)]
        files: DrawingOptions,
    },
    /// Write a lab's files for another tool
    Export(Box<ExportOptions>),
}

#[derive(Serialize)]
struct Report {
    switches: usize,
    hosts: usize,
    links: usize,
    roles: BTreeMap<String, usize>,
    /// How many links have each discipline other than FIFO. These counts include hosts' links.
    queues: BTreeMap<String, usize>,
    links_with_jitter: usize,
    /// The links whose two directions differ.
    asymmetric_links: usize,
    components: usize,
    /// The diameter in hops between switches. It is `None` unless all are connected.
    diameter: Option<usize>,
    /// The reason why `francis up` cannot run this topology on this machine.
    cannot_run: Option<String>,
    /// What was assumed, renamed or skipped in a file from another tool.
    notes: Vec<String>,
}

impl Report {
    /// A line about the queues, the jitter and the directions, or nothing if all are as usual.
    fn describe_settings(&self) -> String {
        let queues = self.queues.iter().map(|(queue, &count)| (format!("queue {queue}"), count));
        let others =
            [("jitter", self.links_with_jitter), ("unequal directions", self.asymmetric_links)];
        let all = queues.chain(others.map(|(what, count)| (what.to_owned(), count)));
        let parts: Vec<String> = all
            .filter(|&(_, count)| count > 0)
            .map(|(what, count)| format!("{what} on {}", counted(count, "link")))
            .collect();
        match parts.is_empty() {
            true => String::new(),
            false => format!("Counting the hosts' links, it has {}.\n", parts.join("; ")),
        }
    }
}

pub fn show(name: &str, files: &DrawingOptions, output: Output) -> Result<()> {
    let (topology, notes) = source::topology_with_notes(name)?;
    save(name, &topology, files, output)?;
    if files.uses_stdout() {
        return Ok(());
    }
    let mut roles = BTreeMap::new();
    for switch in &topology.switches {
        *roles.entry(switch.role.to_string()).or_default() += 1;
    }
    let (mut queues, mut links_with_jitter, mut asymmetric_links) = (BTreeMap::new(), 0, 0);
    for given in topology.link_directions() {
        let [there, back] = given.map(|link| link.over(LinkSettings::default()));
        let disciplines = [there.queue, back.queue].into_iter().filter(|queue| !queue.is_fifo());
        for name in disciplines.map(|queue| queue.to_string()).collect::<BTreeSet<_>>() {
            *queues.entry(name).or_default() += 1;
        }
        links_with_jitter += usize::from(!(there.jitter.0 + back.jitter.0).is_zero());
        asymmetric_links += usize::from(there != back);
    }
    let report = Report {
        switches: topology.switches.len(),
        hosts: topology.hosts.len(),
        links: topology.links.len(),
        roles,
        queues,
        links_with_jitter,
        asymmetric_links,
        components: topology.components().into_iter().collect::<BTreeSet<_>>().len(),
        diameter: topology.diameter(),
        cannot_run: capacity::check(name, &topology).err().map(|error| error.to_string()),
        notes,
    };
    output.emit(&report, |report| {
        let roles: Vec<String> =
            report.roles.iter().map(|(role, count)| format!("{count} {role}")).collect();
        let shape = match report.diameter {
            Some(diameter) => {
                format!("Connected, with a diameter of {}.", counted(diameter, "hop"))
            }
            None => format!("Not connected: it has {} separate parts.", report.components),
        };
        let fit = match &report.cannot_run {
            Some(why) => format!("It cannot run live: {why}."),
            None => format!(
                "A lab needs up to {} MB of memory.",
                capacity::memory(&topology) / 1_000_000
            ),
        };
        let settings = report.describe_settings();
        let (links, hosts) = (counted(report.links, "link"), counted(report.hosts, "host"));
        format!(
            "{name}: {} ({}), {links}, {hosts}.\n{shape}\n{settings}{fit}",
            counted(report.switches, "switch"),
            roles.join(", ")
        )
    })
}

#[derive(Args)]
pub struct DrawingOptions {
    /// Draw it in this SVG file, or with - on standard output
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    /// Write it in Graphviz's DOT language to this file, or with - to standard output
    #[arg(long, value_name = "FILE")]
    pub dot: Option<PathBuf>,
}

impl DrawingOptions {
    pub const STDOUT: &str = "-";

    pub fn uses_stdout(&self) -> bool {
        self.svg.iter().chain(&self.dot).any(|path| path == Path::new(Self::STDOUT))
    }
}

pub fn save(name: &str, topology: &Topology, files: &DrawingOptions, output: Output) -> Result<()> {
    let outputs = [("--svg", &files.svg), ("--dot", &files.dot)].into_iter();
    let (piped, saved): (Vec<_>, Vec<_>) = outputs
        .filter_map(|(option, path)| Some((option, path.as_deref()?)))
        .partition(|(_, path)| is_stdout(path));
    match piped.len() {
        0 if saved.is_empty() => return Ok(()),
        2 => refuse!("--svg and --dot name the same file, standard output (give each its own)"),
        1 if output.json => {
            refuse!("--json and the drawing cannot share standard output (give the drawing a file)")
        }
        _ => overwrite::check(&saved)?,
    }
    let drawing = Drawing::of(name, topology)?;
    let texts = [
        files.svg.as_deref().map(|path| (path, svg::render(name, &drawing))),
        files.dot.as_deref().map(|path| (path, dot::render(name, &drawing, topology))),
    ];
    let cannot = |path: &Path, error: io::Error| {
        BadInput(format!("cannot write {}: {error}", path.display()))
    };
    // Both are drafted before either takes its name.
    let mut drafts = Vec::new();
    for (path, text) in texts.into_iter().flatten() {
        drafts.push((path, draft(path, &text).map_err(|error| cannot(path, error))?, text));
    }
    for (path, draft, text) in drafts {
        match draft {
            Some(draft) => {
                give_to_user(draft.path());
                draft.persist(resolved(path)).map_err(|failure| cannot(path, failure.error))?;
            }
            None if is_stdout(path) => Output { json: false }.emit(&(), |()| text)?,
            None => fs::write(path, text).map_err(|error| cannot(path, error))?,
        }
    }
    Ok(())
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new(DrawingOptions::STDOUT)
}

/// `None` for a pipe or a device, which must not be renamed over.
fn draft(path: &Path, text: &str) -> io::Result<Option<NamedTempFile>> {
    match fs::metadata(path) {
        _ if is_stdout(path) => return Ok(None),
        Ok(found) if found.is_dir() => return Err(ErrorKind::IsADirectory.into()),
        Ok(found) if !found.is_file() => return Ok(None),
        _ => {}
    }
    let path = resolved(path);
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().ok_or(ErrorKind::NotFound)?)
        // Its own message would name the draft.
        .map_err(|error| error.kind())?;
    draft.write_all(text.as_bytes())?;
    Ok(Some(draft))
}
