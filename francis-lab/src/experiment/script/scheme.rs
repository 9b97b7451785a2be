//! A scheme: a lab, described by the options of `francis up`, which are read by that command's parser.

use std::time::Duration;

use anyhow::Result;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::Document;
use francis_control::config::input::Step::{self, Index, Key};
use francis_control::dionysus::Kind;

use super::events::Event;
use super::syntax::{Entries, File, Values};
use crate::experiment::fct::BalancerChoice;
use crate::experiment::{Layout, plan_with_cc};
use crate::failure::is_bad_input;
use crate::lab::config::DilationChoice;
use crate::lab::{LabConfig, Plan};

pub struct Scheme {
    pub name: String,
    /// The scheme's options, as `francis up` would take them.
    pub options: Vec<String>,
    /// The names of those that its own entry gives, such as `--rate`.
    pub own_options: Vec<String>,
    pub lab: LabConfig,
    pub plan: Plan,
    pub layout: Layout,
    pub cc: String,
    /// The scheduler for the updates that do not name one.
    pub scheduler: Option<Kind>,
}

/// Parses the parts of a file that are written as on the command line.
#[derive(Clone, Copy)]
pub struct CommandParser {
    /// Turns an option's long name and its values into words of a command line.
    pub option: fn(&str, &[String]) -> Result<Vec<String>, String>,
    /// Parses those words, with the topology's name.
    pub scheme: fn(&[String], &str) -> Result<SchemeOptions, String>,
    pub event: fn(Duration, &str, &Scheme) -> Result<Event>,
}

/// The balancer, the scheduler of updates, and the lab.
pub type SchemeOptions = (Option<BalancerChoice>, Option<Kind>, LabConfig);

impl Scheme {
    /// `None` while `dilate: auto` has no factor yet.
    pub fn dilation(&self) -> Option<Dilation> {
        (self.lab.dilate != DilationChoice::Auto).then_some(self.plan.dilation)
    }

    /// `own` is the scheme's entry at `index`, which wins over the file's `lab`.
    pub fn new(
        document: &Document,
        file: &File,
        index: usize,
        (name, own): &(String, Entries<Values>),
        parser: CommandParser,
        auto_dilation: Option<Dilation>,
    ) -> Result<Self> {
        let mut chosen: Vec<(String, Vec<String>)> = Vec::new();
        let places = [(&file.lab, vec![Key("lab")]), (own, vec![Key("schemes"), Index(index)])];
        for (entries, place) in &places {
            for (nth, (key, value)) in entries.0.iter().enumerate() {
                let path: Vec<Step<'_>> = place.iter().copied().chain([Index(nth)]).collect();
                let long = long_name(key);
                let words = (parser.option)(&long, &value.0)
                    .map_err(|cause| document.error_at(&path, cause))?;
                chosen.retain(|(other, _)| *other != long);
                chosen.push((long, words));
            }
        }
        let options: Vec<String> = chosen.into_iter().flat_map(|(_, words)| words).collect();
        let (lb, scheduler, mut lab) = (parser.scheme)(&options, &file.topology)
            .map_err(|cause| document.error_at(&places[1].1, cause))?;
        lab.balancing.rate_control =
            lb.and_then(|lb| lb.rate_control).or(lab.balancing.rate_control);
        let lab = lab.with_auto_dilation(auto_dilation);
        let lb = lb.map_or(lab.recovery.balancer(), |lb| lb.lb);
        let (plan, cc) =
            plan_with_cc(lab.clone(), lb).map_err(|error| match is_bad_input(&error) {
                true if index == 0 => document.error_at(&[], format!("{error:#}")).into(),
                true => {
                    document.error_at(&places[1].1, format!("scheme {name:?}: {error:#}")).into()
                }
                false => error,
            })?;
        let own_options = own.0.iter().map(|(key, _)| format!("--{}", long_name(key))).collect();
        let (name, layout) = (name.clone(), Layout::of(&plan));
        Ok(Self { name, options, own_options, lab, plan, layout, cc, scheduler })
    }
}

pub fn long_name(key: &str) -> String {
    key.trim_start_matches('-').to_ascii_lowercase().replace('_', "-")
}
