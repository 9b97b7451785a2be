//! `francis algo`: asks the root of each part of the fabric to run an algorithm, and collects the
//! switches' answers.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use francis_common::{Port, SwitchId};
use francis_control::algorithms::catalogue;
use francis_control::apps::suite::RequestId;
use francis_control::engine::catalogue::{Catalogue, Options};
use francis_control::engine::{MAX_ROUNDS, Synchronizer, Traffic};
use francis_switch::api::{Execution, Progress, Request};
use serde::Serialize;
use serde_json::json;

use super::output::Output;
use crate::failure::BadInput;
use crate::lab::warnings::{Warning, if_given};
use crate::lab::{End, Given, Lab, Plan, PortId};
use crate::observe::answers::{AlgorithmResult, Names};
use crate::text::counted;

#[derive(Args, Clone, Copy)]
pub struct AlgorithmOptions {
    /// What keeps the rounds in step
    #[arg(long, value_name = "alpha|beta", default_value_t)]
    pub synchronizer: Synchronizer,
    /// How many times the shortest a spanner's paths may be
    #[arg(long, default_value_t = Options::default().stretch, value_parser = clap::value_parser!(u16).range(1..=255))]
    stretch: u16,
    /// How many roots to try for a shallow tree
    #[arg(long, default_value_t = Options::default().roots, value_parser = clap::value_parser!(u16).range(1..=64))]
    roots: u16,
}

impl From<AlgorithmOptions> for Options {
    fn from(AlgorithmOptions { synchronizer, stretch, roots }: AlgorithmOptions) -> Self {
        Self { synchronizer, stretch, roots }
    }
}

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Serialize)]
struct Report {
    algorithm: &'static str,
    synchronizer: Synchronizer,
    result: AlgorithmResult,
    rounds: u32,
    /// The number of frames sent, of every kind.
    messages: u64,
    algorithm_messages: u64,
    bytes: u64,
    retransmissions: u64,
    time_us: u64,
    /// How many times a reaction to a failure made the algorithm start again.
    restarts: u32,
}

impl Names for Plan {
    fn switch(&self, id: SwitchId) -> String {
        self.switch_name(id)
    }

    fn far_end(&self, id: SwitchId, port: Port) -> Option<(SwitchId, Port)> {
        self.switches.get(usize::from(id.0))?.cables.get(port.index())?;
        match Plan::far_end(self, PortId { switch: id.0.into(), port: port.0 }) {
            End::Switch(port_id) => Some((SwitchId(port_id.switch as u16), Port(port_id.port))),
            End::Host(_) => None,
        }
    }
}

pub fn list(catalogue: &Catalogue, output: Output) -> Result<()> {
    let names: Vec<_> = catalogue.names().collect();
    output.emit(&json!({ "algorithms": names }), |_| names.join("\n"))
}

pub fn run(
    lab: &Lab,
    catalogue: &Catalogue,
    name: &str,
    options: Options,
    given: &Given,
    output: Output,
) -> Result<()> {
    crate::lab::warnings::report(of_algorithm(name, given));
    let algorithm = catalogue.find(name).map_err(BadInput)?.name;
    lab.require_access()?;
    let state = lab.state()?;
    let running: Vec<usize> =
        (0..state.daemons.len()).filter(|&switch| state.running()[switch]).collect();
    let deadline =
        Instant::now() + state.plan.dilation.to_wall(TIMEOUT + 1000 * state.plan.longest_delay());
    let mut restarts = 0;
    let mut executions = loop {
        match attempt(lab, &running, algorithm, options, deadline)? {
            Some(executions) => break executions,
            None => restarts += 1,
        }
    };
    // Each Slurm node has a clock of its own.
    for (id, execution) in &mut executions {
        let part = state.parts.get(state.plan.placement.part_of(id.0.into()));
        let offset =
            part.map_or(0, |it| it.clock_offset_ns) / i64::from(state.plan.dilation.factor());
        for time in [&mut execution.started_ns, &mut execution.finished_ns] {
            *time = time.saturating_add_signed(offset);
        }
    }

    let outcomes = || executions.iter().filter_map(|(id, at)| Some((*id, at.outcome.as_ref()?)));
    let answers = outcomes().map(|(id, outcome)| Some((id, outcome.answer.as_ref()?)));
    let answers: Option<Vec<_>> = answers.collect();
    let answers =
        answers.with_context(|| format!("{algorithm} had not ended after {MAX_ROUNDS} rounds"))?;
    let traffic = executions.iter().fold(Traffic::default(), |sum, (_, at)| sum + at.traffic);
    let time_ns = |own: &Execution| {
        let part = executions.iter().filter(|(_, other)| other.ticket == own.ticket);
        own.finished_ns - part.map(|(_, other)| other.started_ns).fold(own.started_ns, Ord::min)
    };
    let report = Report {
        algorithm,
        synchronizer: options.synchronizer,
        result: AlgorithmResult::of(answers.into_iter(), &state.plan),
        rounds: outcomes().map(|(_, outcome)| outcome.rounds).max().unwrap_or(0),
        messages: traffic.frames,
        algorithm_messages: traffic.messages,
        bytes: traffic.bytes,
        retransmissions: traffic.retransmissions,
        time_us: executions.iter().map(|(_, at)| time_ns(at)).max().unwrap_or(0) / 1000,
        restarts,
    };
    output.emit(&report, |report| {
        format!(
            "{}\n\n{}, {} in {}, {:.2} ms.",
            report.result.describe(),
            counted(report.rounds as usize, "round"),
            counted(report.algorithm_messages as usize, "message"),
            counted(report.messages as usize, "frame"),
            report.time_us as f64 / 1e3
        )
    })
}

/// `None` if a reaction, or another user's request, replaced this one.
fn attempt(
    lab: &Lab,
    switches: &[usize],
    name: &str,
    options: Options,
    deadline: Instant,
) -> Result<Option<Vec<(SwitchId, Execution)>>> {
    let pause = |what: &str| {
        ensure!(Instant::now() < deadline, "{name} did not finish: {what} (see `francis events`)");
        sleep(Duration::from_millis(20));
        Ok(())
    };
    let progress = |switch| lab.ask_switch::<Progress>(switch, &Request::Progress);
    let reactions = loop {
        let all = switches.iter().map(|&switch| progress(switch)).collect::<Result<Vec<_>>>()?;
        if all.iter().all(|progress| progress.settled) {
            break all.into_iter().map(|progress| progress.reaction).collect::<Vec<_>>();
        }
        pause("the fabric keeps reacting")?;
    };
    let mut tickets = BTreeMap::new();
    for (&root, &reaction) in switches.iter().zip(&reactions) {
        if usize::from(reaction.origin.0) == root {
            let request = Request::StartAlgorithm { name: name.to_owned(), options };
            let ticket: Option<RequestId> = lab.ask_switch(root, &request).map_err(|error| {
                anyhow!("{error:#} (a lab has the algorithms of the program that brought it up)")
            })?;
            tickets.extend(ticket.map(|ticket| (reaction, ticket)));
        }
    }
    // Waits first, because polling would slow the daemons that are being timed.
    pause("the fabric keeps reacting")?;
    let mut executions = Vec::new();
    for (&switch, reaction) in switches.iter().zip(&reactions) {
        let Some(&ticket) = tickets.get(reaction) else { return Ok(None) };
        let execution = loop {
            match lab.ask_switch::<Option<Execution>>(switch, &Request::Execution)? {
                Some(execution) if execution.ticket == ticket && execution.outcome.is_some() => {
                    break execution;
                }
                Some(execution) if execution.ticket > ticket => return Ok(None),
                _ if progress(switch)?.reaction != *reaction => return Ok(None),
                _ => pause("a switch gives no answer")?,
            }
        };
        executions.push((SwitchId(switch as u16), execution));
    }
    Ok(Some(executions))
}

/// For an algorithm or an application. A user's own algorithm may read any option.
pub fn of_algorithm(name: &str, given: &Given) -> Vec<Warning> {
    let name = &name.to_lowercase()[..];
    let is_ours =
        catalogue().find(name).is_ok() || ["routing", "clock", "multicast", "f10"].contains(&name);
    let options = [
        ("stretch", ["spanner", "multicast"], "builds no spanner"),
        ("roots", ["shallow-tree", "clock"], "builds no shallow tree"),
    ];
    let unused = options.into_iter().filter(|(_, users, _)| is_ours && !users.contains(&name));
    unused.flat_map(|(field, _, why)| if_given(given, &[field], format!("{name} {why}"))).collect()
}
