//! Timed faults and updates, written as the commands that a user would type.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Parser, Subcommand};
use francis_control::link::LinkOverrides;
use francis_switch::time::{Urgency, be_punctual};
use serde_json::Value;

use super::scheme::{Scheme, cause};
use super::wait_until;
use crate::cli::{LinkCommand, NodeCommand};
use crate::commands::fault;
use crate::failure::{BadInput, refuse};
use crate::lab::launch::report_of;
use crate::lab::{Lab, source};
use crate::results::trace::Happening;
use crate::supervisor::api::Request;
use crate::update::UpdateOptions;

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

pub struct Event {
    pub at: Duration,
    pub text: String,
    action: Action,
    /// The files that it writes, each with its option.
    pub outputs: Vec<(&'static str, PathBuf)>,
}

enum Action {
    Ask(Request),
    /// It takes a while, so it runs beside the events that follow.
    Run(Vec<String>),
}

impl Event {
    pub fn new(at: Duration, text: &str, scheme: &Scheme) -> Result<Self> {
        let Some(mut words) = shlex::split(text) else { refuse!("a quote is not closed") };
        if !words.first().is_some_and(|first| Line::has_subcommand(first)) {
            refuse!("an event starts with link, node, update, drain or undrain");
        }
        let (plan, mut outputs) = (&scheme.plan, Vec::new());
        let action = match Line::try_parse_from(&words).map_err(|error| BadInput(cause(&error)))? {
            Line::Link(command) => Action::Ask(fault::link_request(plan, &command)?),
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
                if options.simulate || options.dry_run || options.place.fabric.is_some() {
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
        Ok(Self { at, text: text.to_owned(), action, outputs })
    }

    /// The cables that a `link set` changes, and how.
    pub fn link_change(&self) -> Option<(&[usize], &LinkOverrides)> {
        match &self.action {
            Action::Ask(Request::SetLink { cables, change }) => Some((cables, change)),
            _ => None,
        }
    }

    pub fn needs_controller(&self) -> bool {
        matches!(self.action, Action::Run(_))
    }

    pub fn is_update(&self) -> bool {
        matches!(&self.action, Action::Run(words) if words[0] == "update")
    }

    fn record(&self, started: Duration, result: Result<Value>) -> Happening {
        Happening {
            command: self.text.clone(),
            planned_s: self.at.as_secs_f64(),
            started_s: started.as_secs_f64(),
            error: result.as_ref().err().map(|error| format!("{error:#}")),
            report: result.unwrap_or_default(),
        }
    }
}

/// `events` are in order of time. Returns once all have ended, or at an interruption.
pub fn perform(lab: &Lab, events: &[Event], start: Instant) -> Vec<Happening> {
    // Children would inherit a real-time priority, so updates wait on threads that have none.
    thread::scope(|scope| {
        let slow = |(index, event): (usize, &'_ Event)| {
            let Action::Run(words) = &event.action else { return None };
            wait_until(start + event.at)
                .then(|| (index, event.record(start.elapsed(), report_of(lab, words))))
        };
        let numbered = || events.iter().enumerate();
        let others: Vec<_> = numbered()
            .filter(|(_, event)| matches!(event.action, Action::Run(_)))
            .map(|event| scope.spawn(move || slow(event)))
            .collect();
        let _ = be_punctual(Urgency::Daemon);
        let quick = numbered().filter_map(|(index, event)| {
            let Action::Ask(request) = &event.action else { return None };
            wait_until(start + event.at)
                .then(|| (index, event.record(start.elapsed(), lab.ask(request))))
        });
        let mut all: Vec<_> = quick.collect();
        all.extend(others.into_iter().filter_map(|thread| thread.join().ok()?));
        all.sort_by_key(|&(index, _)| index);
        all.into_iter().map(|(_, happening)| happening).collect()
    })
}
