//! Parses the options and events of an experiment's file with the command line's own parser.

use std::time::Duration;

use anyhow::Result;
use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use francis_control::config::input::did_you_mean;
use francis_control::dionysus::Kind;

use super::link::{LinkCommand, NodeCommand};
use super::options::LabOptions;
use super::update::UpdateOptions;
use crate::experiment::fct::BalancerChoice;
use crate::experiment::script::events::{Action, Event};
use crate::experiment::script::scheme::{CommandParser, Scheme, SchemeOptions};
use crate::failure::{BadInput, refuse};
use crate::lab::{Request, faults, source};

pub const PARSER: CommandParser =
    CommandParser { option: option_words, scheme: parse, event: parse_event };

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Options {
    #[arg(long)]
    lb: Option<BalancerChoice>,
    #[arg(long)]
    scheduler: Option<Kind>,
    #[command(flatten)]
    lab: LabOptions,
}

/// The option as words of a command line: one, none for a flag that is off, or one for each value
/// of an option that is repeated.
fn option_words(long: &str, values: &[String]) -> Result<Vec<String>, String> {
    // As an option of its own, a parameter can be swept, and one scheme can change it alone.
    if let Some(name) = long.strip_prefix("param.") {
        return option_words("param", &[format!("{name}={}", values.join(","))]);
    }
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

fn parse(options: &[String], topology: &str) -> Result<SchemeOptions, String> {
    let words = options.iter().map(String::as_str).chain(["--", topology]);
    let options = Options::try_parse_from(words).map_err(|error| cause(&error))?;
    Ok((options.lb, options.scheduler, options.lab.config()))
}

/// Clap's message, without its advice on usage.
pub fn cause(error: &clap::Error) -> String {
    let text = error.to_string();
    let text = text.split("\nUsage:").next().unwrap_or_default();
    let lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.contains("--help"));
    lines.collect::<Vec<_>>().join(" ").trim_start_matches("error: ").to_owned()
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true, disable_help_subcommand = true)]
enum Line {
    #[command(subcommand, arg_required_else_help = false)]
    Link(LinkCommand),
    #[command(subcommand, arg_required_else_help = false)]
    Node(NodeCommand),
    Update(UpdateOptions),
    Drain {
        switch: String,
    },
    Undrain {
        switch: String,
    },
}

fn parse_event(at: Duration, text: &str, scheme: &Scheme) -> Result<Event> {
    let Some(mut words) = shlex::split(text) else { refuse!("a quote is not closed") };
    if !words.first().is_some_and(|first| Line::has_subcommand(first)) {
        refuse!("an event starts with link, node, update, drain or undrain");
    }
    let (plan, mut outputs) = (&scheme.plan, Vec::new());
    let action = match Line::try_parse_from(&words).map_err(|error| BadInput(cause(&error)))? {
        Line::Link(command) => Action::Ask(faults::link_request(plan, &command.change())?),
        Line::Node(
            ref command @ (NodeCommand::Down { ref switch } | NodeCommand::Up { ref switch }),
        ) => {
            let running = matches!(command, NodeCommand::Up { .. });
            Action::Ask(Request::SetRunning { switch: plan.switch(switch)?, running })
        }
        Line::Drain { switch } | Line::Undrain { switch } => {
            plan.switch(&switch).map(|_| Action::Run(words))?
        }
        Line::Update(options) => {
            if options.simulate || options.dry_run || options.servers.fabric.is_some() {
                refuse!("an experiment's update works on its own lab (leave that option out)");
            }
            let (file, _) = options.read()?;
            let named = options.outputs().into_iter();
            outputs.extend(named.map(|(option, path)| (option, path.to_owned())));
            file.resolve(&source::topology(&plan.topology)?)?;
            let has_own = words.iter().any(|word| word.starts_with("--scheduler"));
            if let Some(kind) = scheme.scheduler.filter(|_| !has_own) {
                words.insert(1, format!("--scheduler={kind}"));
            }
            Action::Run(words)
        }
    };
    Ok(Event { at, text: text.to_owned(), action, outputs })
}
