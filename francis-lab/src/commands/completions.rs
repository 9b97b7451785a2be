//! `francis completions`.

use std::sync::LazyLock;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use clap::{Arg, Command, CommandFactory};
use clap_complete::Shell;
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use serde_json::json;

use super::cli::Cli;
use super::output::Output;

pub fn run(shell: Shell, output: Output) -> Result<()> {
    // A `Command` takes only names that live for ever.
    static WHOLE: LazyLock<Command> = LazyLock::new(Cli::command);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut visible(&WHOLE), WHOLE.get_name(), &mut script);
    let script = String::from_utf8(script)?;
    output.emit(&json!({ "script": script }), |_| script.clone())
}

/// A copy without the hidden commands and options, which the generators would offer.
fn visible(whole: &'static Command) -> Command {
    Command::new(whole.get_name())
        .about(whole.get_about().cloned().unwrap_or_default())
        .version(whole.get_version())
        .args(whole.get_arguments().filter(|argument| !argument.is_hide_set()).map(with_choices))
        .subcommands(whole.get_subcommands().filter(|command| !command.is_hide_set()).map(visible))
}

/// Names the values of the options whose parsers are not clap's.
fn with_choices(option: &'static Arg) -> Arg {
    let listed = option.get_value_names().and_then(|names| names.first());
    let choices: Vec<&'static str> = match (option.get_long(), listed) {
        (Some("lb"), _) => Balancer::ALL.map(Balancer::name).into(),
        (Some("recovery"), _) => Scheme::ALL.map(Scheme::name).into(),
        (_, Some(listed)) if listed.contains('|') => listed.split('|').collect(),
        _ => return option.clone(),
    };
    option.clone().value_parser(PossibleValuesParser::new(choices))
}
