//! Runs hashed TCP transfers under rounds of random faults, for a long time.

mod combinations;
mod faults;
pub mod footprint;
mod round;
mod transfers;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_control::random::Random;
use serde::Serialize;

use self::faults::FaultGenerator;
use self::footprint::{MemorySamples, Trend};
use self::round::Round;
use self::transfers::{TransferStats, Transfers};
use crate::lab::{Lab, LabConfig, LabGuard, Plan};
use crate::text::counted;
use crate::{interrupt, progress};

const PROGRESS: Duration = Duration::from_secs(30);

#[derive(Default, Serialize)]
pub struct Report {
    pub passed: bool,
    pub problems: Vec<String>,
    pub seed: u64,
    pub seconds: f64,
    pub rounds: usize,
    /// The number of faults of each kind.
    pub faults: BTreeMap<&'static str, usize>,
    pub transfers: TransferStats,
    pub slowest_convergence_s: f64,
    pub memory: Vec<Trend>,
    /// The options that were drawn for each lab.
    pub combinations: Vec<String>,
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

/// One lab after another, until one fails.
pub fn soak_combinations(
    lab: &Lab,
    plain: &Plan,
    config: &LabConfig,
    count: usize,
    (seed, duration): (u64, Duration),
    at_once: u16,
) -> Result<Report> {
    let (mut seeds, share) = (Random::new(seed), duration / count as u32);
    let mut all = Report { passed: true, seed, ..Report::default() };
    for combination in combinations::draw(config, plain, count, &mut seeds)? {
        if !all.passed || interrupt::is_requested() {
            break;
        }
        progress::report(format!("With {}:", combination.words));
        let own = soak(lab, &combination.plan, (seeds.word(), share), at_once);
        all.add(own.with_context(|| format!("with {}", combination.words))?, combination.words);
    }
    Ok(all)
}

pub fn soak(
    lab: &Lab,
    plan: &Plan,
    (seed, duration): (u64, Duration),
    at_once: u16,
) -> Result<Report> {
    let _launched = LabGuard::start(lab, plan)?;
    progress::report(format!("The lab is {lab}."));
    let mut seeds = Random::new(seed);
    let mut generator = FaultGenerator::new(plan, Random::new(seeds.word()));
    let hosts = plan.hosts.iter().map(|host| lab.namespace(&host.name));
    let (hosts, steered_pairs) = (&hosts.collect::<Result<Vec<_>>>()?, &generator.flows.clone());
    let transfers =
        &Transfers { plan, hosts, steered_pairs, tally: Default::default(), is_over: false.into() };
    let (mut report, mut footprints) =
        (Report { seed, ..Report::default() }, MemorySamples::default());
    let (start, mut next_report) = (Instant::now(), PROGRESS);

    thread::scope(|scope| {
        for random in (0..at_once).map(|_| Random::new(seeds.word())) {
            scope.spawn(|| transfers.work(random));
        }
        let is_well =
            |report: &Report| report.problems.is_empty() && transfers.tally().problems.is_empty();
        while start.elapsed() < duration && is_well(&report) && !interrupt::is_requested() {
            let faults = &generator.round();
            report.rounds += 1;
            for (fault, _) in faults {
                *report.faults.entry(fault.kind()).or_default() += 1;
            }
            let played = Round { lab, plan, faults }.play();
            match played.and_then(|wait| footprints.read(lab).map(|()| wait)) {
                Ok(wait) => {
                    report.slowest_convergence_s =
                        report.slowest_convergence_s.max(wait.as_secs_f64())
                }
                // Ctrl-C ends the commands that the round had started, too.
                Err(_) if interrupt::is_requested() => {}
                Err(error) => {
                    let words: Vec<String> =
                        faults.iter().map(|(fault, _)| fault.describe(plan)).collect();
                    let (round, words) = (report.rounds, words.join(", "));
                    let problem = format!("round {round} ({words}): {error:#}");
                    progress::report(format!("{problem}; waiting for the transfers"));
                    report.problems.push(problem);
                }
            }
            if start.elapsed() >= next_report {
                let done = counted(transfers.tally().finished as usize, "transfer");
                let rounds = counted(report.rounds, "round");
                progress::report(format!("{} s: {rounds}, {done}", start.elapsed().as_secs()));
                next_report += PROGRESS;
            }
        }
        transfers.is_over.store(true, Ordering::Relaxed);
    });

    (report.transfers, report.memory) = (transfers.tally(), footprints.trends());
    report.problems.extend(report.transfers.problems.iter().cloned());
    report.problems.extend(report.memory.iter().filter_map(Trend::problem));
    report.problems.extend(crashes(lab, plan));
    (report.passed, report.seconds) = (report.problems.is_empty(), start.elapsed().as_secs_f64());
    Ok(report)
}

/// The soak kills with SIGKILL alone, so any other death of a daemon is a crash.
fn crashes(lab: &Lab, plan: &Plan) -> Vec<String> {
    let events = crate::lab::query::timeline::logs(lab, plan).flat_map(|log| log.read());
    let deaths = events.filter(|event| event.kind.ends_with("-died"));
    let causes = deaths
        .map(|event| format!("{} crashed: {}", event.switch, event.detail.unwrap_or_default()));
    causes.filter(|cause| !cause.contains("SIGKILL")).collect()
}
