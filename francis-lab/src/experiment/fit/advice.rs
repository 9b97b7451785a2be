//! What the user is told: before the runs if they cannot fit, and after a run that was not faithful.

use anyhow::Result;
use francis_control::config::dilation::Dilation;

use super::demand::{Demand, Offer, Throughput};
use super::dilation;
use super::model::Budget;
use super::proposal::{Proposal, Spelling};
use crate::experiment::Layout;
use crate::experiment::udp::MAX_PACKETS_A_SECOND;
use crate::failure::refuse;
use crate::lab::{Cable, LabConfig, Plan, tcp};
use crate::machine::usable_cores;
use crate::text::counted;

/// A run that failed under load did not fit, whatever the arithmetic says.
const MAX_ADVISED_SHARE: f64 = 0.75;
const NOTHING_FITS: &str = "The switches alone leave no CPU time for traffic, so use a smaller \
    topology or a machine with more cores";

/// One run's demand, beside what the machine can spend on it.
pub struct Sizing<'a> {
    pub plan: &'a Plan,
    demand: Demand,
    budget: Budget,
    spelling: Spelling,
}

/// What a run cost, from its start until its last flow ended.
#[derive(Clone, Copy)]
pub struct Measured {
    pub seconds: f64,
    /// The busy time of all cores together.
    pub cpu_seconds: f64,
    /// How many cores were busy in the busiest half second.
    pub peak_cores: f64,
    /// What the hosts received.
    pub frames: u64,
    pub bytes: u64,
    /// Whether a daemon or the link engine died.
    pub has_crashed: bool,
}

pub struct Advice {
    pub text: String,
    /// The share of the rates that would fit, and the load that would fit at the present rates.
    /// Each is `None` if it would not help.
    pub share: Option<f64>,
    pub load: Option<f64>,
    /// The dilation at which the same run would fit.
    pub dilation: Option<Dilation>,
}

impl Advice {
    fn without_values(text: &str) -> Self {
        Self { text: text.to_owned(), share: None, load: None, dilation: None }
    }
}

/// The warning about the heaviest of the named runs, if that one cannot fit.
pub fn forecast<'a>(runs: impl IntoIterator<Item = (String, Sizing<'a>)>) -> Option<String> {
    let runs = runs.into_iter().map(|(name, sizing)| (sizing.demand.at(1.0), name, sizing));
    let excess =
        |(wanted, _, it): &(Throughput, _, Sizing)| wanted.frames / it.budget.frames_per_second();
    let heavy = runs.filter(|run| excess(run) > 1.0);
    let (wanted, name, sizing) = heavy.max_by(|a, b| excess(a).total_cmp(&excess(b)))?;
    let limit = Throughput { frames: sizing.budget.frames_per_second(), bits: f64::INFINITY };
    Some(format!(
        "warning: this machine is probably too slow for the run of {name}. Its hosts will send \
         about {:.0} thousand frames a second, and the estimated limit with {} is {:.0} thousand. {}",
        wanted.frames / 1e3,
        counted(sizing.budget.cores, "core"),
        limit.frames / 1e3,
        sizing.propose(&sizing.demand, limit, 1.0).text
    ))
}

/// The factor for `dilate: auto`. The user's own programs count as sending at their links' rates.
pub fn least_dilation(sizing: &Sizing<'_>, options: &LabConfig) -> Result<Dilation> {
    let most = if sizing.demand.has_udp { MAX_PACKETS_A_SECOND } else { f64::INFINITY };
    let frames = sizing.budget.frames_per_second().min(most);
    let limit = Throughput { frames, bits: f64::INFINITY };
    let for_timeout = options.rto_min.map_or(1.0, |it| tcp::LEAST_RTO.div_duration_f64(it.0));
    match dilation::within(&sizing.demand.with_programs(), limit, for_timeout) {
        Some(dilation) => Ok(dilation),
        None if sizing.demand.is_unlimited => {
            refuse!(
                "no dilation slows down a path whose links are all unlimited (give them a rate)"
            )
        }
        None => refuse!(
            "this lab does not fit this machine at any dilation (use a smaller topology, or a \
             machine with more cores)"
        ),
    }
}

impl<'a> Sizing<'a> {
    /// A lab whose traffic is not known, so that any host may send.
    pub fn of_all_hosts(plan: &'a Plan) -> Self {
        let offer = Offer { programs: (0..plan.hosts.len()).collect(), ..Offer::default() };
        Self::new(plan, Demand::of(plan, &Layout::of(plan), &offer), Spelling::CommandLine)
    }

    pub fn new(plan: &'a Plan, demand: Demand, spelling: Spelling) -> Self {
        Self::with_cores(plan, demand, spelling, usable_cores())
    }

    pub fn with_cores(plan: &'a Plan, demand: Demand, spelling: Spelling, cores: usize) -> Self {
        Self { plan, demand, budget: Budget::of(plan, cores), spelling }
    }

    /// What to do about a run that was not faithful.
    pub fn advise(&self, run: &Measured) -> Advice {
        if run.has_crashed {
            return Advice::without_values(
                "The cause is that crash, and lower rates would not help: try again",
            );
        }
        let frames = self.budget.frames_per_second();
        let is_too_much = self.demand.at(1.0).frames.max(run.frames as f64 / run.seconds) > frames;
        let busy_cores = run.peak_cores.max(run.cpu_seconds / run.seconds);
        if !is_too_much && busy_cores < self.budget.usable_cores() {
            let awake = if self.plan.keeps_awake { "" } else { ", with the cores kept awake" };
            return Advice::without_values(&format!(
                "The cores had time to spare, so the machine itself probably stalled, and lower \
                 rates would not help: try again{awake}"
            ));
        }
        // The cost of a byte does not depend on how far the run stretched out, as its CPU load does.
        let bits = self.budget.bits_per_second_after(run.seconds, run.cpu_seconds, run.bytes);
        let (demand, limit) = (self.demand.with_programs(), Throughput { frames, bits });
        let mut advice = self.propose(&demand, limit, MAX_ADVISED_SHARE);
        if demand.at(1.0).frames <= frames {
            advice.text += ". If other programs were using the cores, close them first";
        }
        advice
    }

    fn propose(&self, demand: &Demand, limit: Throughput, max_share: f64) -> Advice {
        let Some(proposal) = Proposal::within(demand, limit, max_share) else {
            return Advice::without_values(NOTHING_FITS);
        };
        let least = f64::from(self.plan.dilation.factor()) / max_share;
        let dilation = dilation::within(demand, limit, least).filter(|&it| self.allows(it));
        let pasted = dilation.map(|it| self.spelling.of(&[("dilate", it.to_string())]));
        let rates = proposal.describe(self.plan, demand, self.spelling);
        let text = match pasted {
            None => rates,
            Some(pasted) if self.plan.dilation.is_none() => {
                format!("{rates}. Or run the same network more slowly, with {pasted}")
            }
            Some(pasted) => format!("It would fit with {pasted}"),
        };
        Advice { text, share: Some(proposal.share), load: proposal.load, dilation }
    }

    fn allows(&self, dilation: Dilation) -> bool {
        let mut links = self.plan.cables.iter().flat_map(Cable::directions);
        self.plan.apps.clock.is_none() && links.all(|link| dilation.check(link).is_ok())
    }
}
