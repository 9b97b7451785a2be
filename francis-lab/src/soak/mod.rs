//! `francis soak`: hashed TCP transfers under rounds of random faults, for a long time.

mod combinations;
mod dice;
mod footprint;
mod round;
mod transfers;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use francis_control::recovery::Scheme;
use francis_control::sim::Random;
use serde::Serialize;

use self::dice::Dice;
use self::footprint::{Footprints, Trend};
use self::round::Round;
use self::transfers::{Tally, Transfers};
use crate::cli::SoakOptions;
use crate::experiment::interrupt;
use crate::experiment::layout::Layout;
use crate::failure::refuse;
use crate::lab::Lab;
use crate::lab::launch::Launched;
use crate::lab::plan::Plan;
use crate::machine;
use crate::output::{Output, counted};
use crate::warnings;
use crate::warnings::lab::{Traffic, Usage};

const PROGRESS: Duration = Duration::from_secs(30);

#[derive(Default, Serialize)]
struct Report {
    passed: bool,
    problems: Vec<String>,
    seed: u64,
    seconds: f64,
    rounds: usize,
    /// By kind.
    faults: BTreeMap<&'static str, usize>,
    transfers: Tally,
    slowest_convergence_s: f64,
    memory: Vec<Trend>,
    /// The options that were drawn for each lab.
    combinations: Vec<String>,
}

impl Report {
    fn add(&mut self, own: Self, words: String) {
        self.passed &= own.passed;
        self.problems.extend(own.problems.iter().map(|problem| format!("with {words}: {problem}")));
        (self.seconds, self.rounds) = (self.seconds + own.seconds, self.rounds + own.rounds);
        own.faults
            .into_iter()
            .for_each(|(kind, count)| *self.faults.entry(kind).or_default() += count);
        self.slowest_convergence_s = self.slowest_convergence_s.max(own.slowest_convergence_s);
        self.memory.extend(own.memory);
        self.combinations.push(words);
        let (all, own) = (&mut self.transfers, own.transfers);
        all.finished += own.finished;
        all.bytes += own.bytes;
        all.corrupted += own.corrupted;
        all.stuck += own.stuck;
        all.longest_pause_s = all.longest_pause_s.max(own.longest_pause_s);
    }
}

pub fn run(options: &SoakOptions, output: Output) -> Result<()> {
    let recovery = options.lab.reaction.recovery;
    let plan = Plan::new(&options.lab, options.lb.unwrap_or(recovery.balancer()))?;
    if plan.hosts.len() < 2 || !Layout::of(&plan).is_connected() {
        refuse!("{}: a soak needs two hosts or more, all connected", plan.topology);
    }
    if recovery == Scheme::None {
        refuse!("with the recovery none, there is nothing to converge (choose another)");
    }
    let traffic = Traffic::Tcp(&plan.tcp.cc);
    let usage = Usage { traffic, ..Usage::any(options.lb.is_some()) };
    warnings::print(warnings::lab::of(&plan, &options.lab, usage));
    machine::require_root()?;
    machine::raise_file_limit()?;
    interrupt::listen()?;
    let lab = Lab::of_this_process("soak");
    let report = match options.combinations {
        Some(count) => soak_combinations(&lab, &plan, count.into(), options)?,
        None => soak(&lab, &plan, (options.seed, options.duration.0), options.transfers)?,
    };
    output.emit(&report, describe)?;
    ensure!(report.passed, "the soak failed (--seed {} draws the same faults)", options.seed);
    ensure!(!interrupt::is_requested(), "interrupted");
    Ok(())
}

/// One lab after another, until one fails.
fn soak_combinations(
    lab: &Lab,
    plain: &Plan,
    count: usize,
    options: &SoakOptions,
) -> Result<Report> {
    let (mut seeds, share) = (Random::new(options.seed), options.duration.0 / count as u32);
    let mut all = Report { passed: true, seed: options.seed, ..Report::default() };
    for combination in combinations::draw(&options.lab, plain, count, &mut seeds)? {
        if !all.passed || interrupt::is_requested() {
            break;
        }
        eprintln!("With {}:", combination.words);
        let own = soak(lab, &combination.plan, (seeds.word(), share), options.transfers);
        all.add(own.with_context(|| format!("with {}", combination.words))?, combination.words);
    }
    Ok(all)
}

fn soak(lab: &Lab, plan: &Plan, (seed, duration): (u64, Duration), at_once: u16) -> Result<Report> {
    let _launched = Launched::start(lab, plan)?;
    eprintln!("The lab is {lab}.");
    let mut seeds = Random::new(seed);
    let mut dice = Dice::new(plan, Random::new(seeds.word()));
    let hosts = plan.hosts.iter().map(|host| lab.namespace(&host.name));
    let (hosts, favourites) = (&hosts.collect::<Result<Vec<_>>>()?, &dice.flows.clone());
    let transfers =
        &Transfers { plan, hosts, favourites, tally: Default::default(), is_over: false.into() };
    let (mut report, mut footprints) =
        (Report { seed, ..Report::default() }, Footprints::default());
    let (start, mut next_word) = (Instant::now(), PROGRESS);

    thread::scope(|scope| {
        for random in (0..at_once).map(|_| Random::new(seeds.word())) {
            scope.spawn(|| transfers.work(random));
        }
        let is_well =
            |report: &Report| report.problems.is_empty() && transfers.tally().problems.is_empty();
        while start.elapsed() < duration && is_well(&report) && !interrupt::is_requested() {
            let faults = &dice.round();
            report.rounds += 1;
            faults
                .iter()
                .for_each(|(fault, _)| *report.faults.entry(fault.kind()).or_default() += 1);
            match (Round { lab, plan, faults })
                .play()
                .and_then(|wait| footprints.read(lab).map(|()| wait))
            {
                Ok(wait) => {
                    report.slowest_convergence_s =
                        report.slowest_convergence_s.max(wait.as_secs_f64())
                }
                // Ctrl-C ends the commands that the round had started, too.
                Err(_) if interrupt::is_requested() => {}
                Err(error) => {
                    let words: Vec<String> =
                        faults.iter().map(|(fault, _)| fault.describe(plan)).collect();
                    report.problems.push(format!(
                        "round {} ({}): {error:#}",
                        report.rounds,
                        words.join(", ")
                    ));
                    eprintln!("{}; waiting for the transfers", report.problems.concat());
                }
            }
            if start.elapsed() >= next_word {
                let (rounds, done) =
                    (counted(report.rounds, "round"), transfers.tally().finished as usize);
                eprintln!(
                    "{} s: {rounds}, {}",
                    start.elapsed().as_secs(),
                    counted(done, "transfer")
                );
                next_word += PROGRESS;
            }
        }
        transfers.is_over.store(true, Ordering::Relaxed);
    });

    (report.transfers, report.memory) = (transfers.tally(), footprints.trends());
    report.problems.extend(report.transfers.problems.iter().cloned());
    report.problems.extend(report.memory.iter().filter_map(Trend::problem));
    report.problems.extend(unasked_deaths(lab, plan));
    (report.passed, report.seconds) = (report.problems.is_empty(), start.elapsed().as_secs_f64());
    Ok(report)
}

/// The soak kills with SIGKILL alone, so any other death of a daemon is a crash.
fn unasked_deaths(lab: &Lab, plan: &Plan) -> Vec<String> {
    let directories = (0..plan.switches.len()).map(|switch| lab.switch_directory(switch));
    let events = directories
        .chain([lab.directory()])
        .flat_map(|at| francis_switch::events::EventLog::in_directory(&at).read());
    let deaths = events.filter(|event| event.kind.ends_with("-died"));
    let causes = deaths
        .map(|event| format!("{} crashed: {}", event.switch, event.detail.unwrap_or_default()));
    causes.filter(|cause| !cause.contains("SIGKILL")).collect()
}

fn describe(report: &Report) -> String {
    let Report { seconds, rounds, transfers, memory, slowest_convergence_s: slowest, .. } = report;
    let faults: Vec<String> =
        report.faults.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
    let total = |of: fn(&Trend) -> u64| memory.iter().map(of).sum::<u64>() as f64 / 1e6;
    let memory = match memory.len() {
        0 => "The soak was too short to judge memory.".to_owned(),
        count => format!(
            "The {count} processes that lived throughout went from {:.1} to {:.1} MB.",
            total(|trend| trend.early_bytes),
            total(|trend| trend.late_bytes)
        ),
    };
    let problems: String =
        report.problems.iter().map(|problem| format!("PROBLEM: {problem}\n")).collect();
    format!(
        "{} in {seconds:.0} s: {}.\n{} of {:.2} GB in all arrived whole; {} corrupted, {} stuck. \
         The longest pause was {:.1} s.\nThe slowest convergence took {slowest:.2} s.\n{memory}\n{problems}{}",
        counted(*rounds, "round"),
        faults.join(", "),
        counted(transfers.finished as usize, "transfer"),
        transfers.bytes as f64 / 1e9,
        transfers.corrupted,
        transfers.stuck,
        transfers.longest_pause_s,
        if report.passed { "Passed." } else { "" }
    )
}
