//! A scheme: a lab, described by the options of `francis up`, which are read by that command's parser.

use anyhow::Result;
use clap::{ArgAction, CommandFactory, Parser};
use francis_control::dionysus::Kind;
use francis_control::input::Step::{self, Index, Key};
use francis_control::input::{Document, did_you_mean};

use super::syntax::{Entries, File, Words};
use crate::cli::LabOptions;
use crate::experiment::layout::Layout;
use crate::experiment::plan_with_cc;
use crate::failure::is_bad_input;
use crate::fct::options::Scheme as Balancer;
use crate::lab::plan::Plan;

pub struct Scheme {
    pub name: String,
    /// As `francis up` would take them.
    pub options: Vec<String>,
    /// The names of those that its own entry gives, such as `--rate`.
    pub own_options: Vec<String>,
    pub lab: LabOptions,
    pub plan: Plan,
    pub layout: Layout,
    pub cc: String,
    /// For the updates that name none.
    pub scheduler: Option<Kind>,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Options {
    #[arg(long)]
    lb: Option<Balancer>,
    #[arg(long)]
    scheduler: Option<Kind>,
    #[command(flatten)]
    lab: LabOptions,
}

impl Scheme {
    /// `own` is the scheme's entry at `index`, which wins over the file's `lab`.
    pub fn new(
        document: &Document,
        file: &File,
        index: usize,
        (name, own): &(String, Entries<Words>),
    ) -> Result<Self> {
        let mut chosen: Vec<(String, Vec<String>)> = Vec::new();
        let places = [(&file.lab, vec![Key("lab")]), (own, vec![Key("schemes"), Index(index)])];
        for (entries, place) in &places {
            for (nth, (key, value)) in entries.0.iter().enumerate() {
                let path: Vec<Step<'_>> = place.iter().copied().chain([Index(nth)]).collect();
                let long = long_name(key);
                let words = words(&long, value).map_err(|cause| document.error_at(&path, cause))?;
                chosen.retain(|(other, _)| *other != long);
                chosen.push((long, words));
            }
        }
        let options: Vec<String> = chosen.into_iter().flat_map(|(_, words)| words).collect();
        let Options { lb, scheduler, mut lab } = parse(&options, &file.topology)
            .map_err(|cause| document.error_at(&places[1].1, cause))?;
        lab.tuning.rate_control = lb.and_then(|lb| lb.rate_control).or(lab.tuning.rate_control);
        let lb = lb.map_or(lab.reaction.recovery.balancer(), |lb| lb.lb);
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

fn long_name(key: &str) -> String {
    key.trim_start_matches('-').to_ascii_lowercase().replace('_', "-")
}

/// The option as words of a command line: one, none for a flag that is off, or one for each value
/// of an option that is repeated.
fn words(long: &str, Words(values): &Words) -> Result<Vec<String>, String> {
    let command = Options::command();
    let Some(argument) = command.get_arguments().find(|it| it.get_long() == Some(long)) else {
        let hint = did_you_mean(long, command.get_arguments().filter_map(|it| it.get_long()));
        return Err(format!("`francis up` has no option {long:?}{}", hint.replace('-', "_")));
    };
    if matches!(argument.get_action(), ArgAction::Append)
        && argument.get_value_delimiter().is_none()
    {
        let words: Vec<String> = values.iter().map(|value| format!("--{long}={value}")).collect();
        return parse(&words, "").map(|_| words);
    }
    let value = values.join(",");
    let switch = match value.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" => Some(false),
        _ => None,
    };
    let word = match (argument.get_action().takes_values(), switch) {
        (true, Some(is_on)) => format!("--{long}={}", if is_on { "on" } else { "off" }),
        (true, None) => format!("--{long}={value}"),
        (false, Some(true)) => format!("--{long}"),
        (false, Some(false)) => return Ok(Vec::new()),
        (false, None) => return Err(format!("{long} is true or false, not {value:?}")),
    };
    // Alone, so that the error is on its line.
    parse(std::slice::from_ref(&word), "").map(|_| vec![word])
}

fn parse(options: &[String], topology: &str) -> Result<Options, String> {
    let words = options.iter().map(String::as_str).chain(["--", topology]);
    Options::try_parse_from(words).map_err(|error| cause(&error))
}

/// Clap's message, without its advice on usage.
pub fn cause(error: &clap::Error) -> String {
    let text = error.to_string();
    let text = text.split("\nUsage:").next().unwrap_or_default();
    let lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.contains("--help"));
    lines.collect::<Vec<_>>().join(" ").trim_start_matches("error: ").to_owned()
}
