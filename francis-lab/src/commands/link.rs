//! `francis link` and `francis node`.

use anyhow::Result;
use clap::{Args, Subcommand};
use francis_control::config::link::{LinkOverrides, Queue};
use francis_control::config::units::{Buffer, Delay, Ecn, Loss, Rate};
use serde_json::json;

use super::output::Output;
use super::status::link_table;
use crate::lab::config::on_or_off;
use crate::lab::faults::{Action, Change, change_link};
use crate::lab::{Lab, Request, converge};

#[derive(Subcommand)]
pub enum LinkCommand {
    /// Pull the cable: both ends lose carrier
    Down(LinkChoice),
    /// Undo `down` or `blackhole`
    Up(LinkChoice),
    /// Keep carrier but lose every frame, with no word to the switches
    Blackhole {
        #[command(flatten)]
        link: LinkChoice,
        /// Lose only the frames from A to B
        #[arg(long)]
        one_way: bool,
    },
    /// Change a link, in both directions or in one, while it runs
    Set {
        #[command(flatten)]
        link: LinkChoice,
        /// Change only the direction from A to B
        #[arg(long)]
        one_way: bool,
        #[command(flatten)]
        change: LinkChange,
    },
}

#[derive(Args)]
pub struct LinkChoice {
    /// The switch or host at one end
    pub a: String,
    /// The switch or host at the other
    pub b: String,
    /// Of parallel links, only this one, counted from 0 [default: all]
    #[arg(long)]
    pub index: Option<usize>,
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct LinkChange {
    /// Such as 10mbit, 1gbit or unlimited
    #[arg(long)]
    pub rate: Option<Rate>,
    /// One-way, such as 250us or 2ms
    #[arg(long)]
    pub delay: Option<Delay>,
    /// Such as 0.1%
    #[arg(long)]
    pub loss: Option<Loss>,
    /// The queue, in full-size packets
    #[arg(long, value_name = "PACKETS")]
    pub buffer: Option<Buffer>,
    /// The queue depth above which packets are marked, or auto, or off
    #[arg(long, value_name = "PACKETS")]
    pub ecn: Option<Ecn>,
    /// fifo, priority, drr, red or codel, with any parameters as in codel:target=2ms,interval=50ms
    #[arg(long, value_name = "DISCIPLINE")]
    pub queue: Option<Queue>,
    /// The standard deviation of the delay, such as 500us
    #[arg(long, value_name = "TIME")]
    pub jitter: Option<Delay>,
    /// Let jitter change the order of frames
    #[arg(long, value_name = "on|off", value_parser = on_or_off, num_args = 0..=1, default_missing_value = "on")]
    pub reorder: Option<bool>,
    /// The seed of the jitter, and of red's choices
    #[arg(long, value_name = "NUMBER")]
    pub link_seed: Option<u64>,
}

impl LinkChange {
    fn overrides(&self) -> LinkOverrides {
        let Self { rate, delay, loss, buffer, ecn, queue, jitter, reorder, link_seed: seed } =
            *self;
        LinkOverrides { rate, delay, loss, buffer, ecn, mtu: None, queue, jitter, reorder, seed }
    }
}

#[derive(Subcommand)]
pub enum NodeCommand {
    /// Stop the switch whole and silently: its links keep carrier
    Down { switch: String },
    /// Start it again, with no memory
    Up { switch: String },
}

pub fn link(lab: &Lab, command: &LinkCommand, output: Output) -> Result<()> {
    let rows = change_link(lab, &command.change())?;
    if matches!(command, LinkCommand::Up(_)) {
        super::flows::restore_after_repair(lab);
    }
    output.emit(&json!({ "links": rows }), |_| link_table(&rows))
}

impl LinkCommand {
    pub fn change(&self) -> Change {
        let (LinkChoice { a, b, index }, action) = match *self {
            Self::Down(ref link) => (link, Action::Down),
            Self::Up(ref link) => (link, Action::Up),
            Self::Blackhole { ref link, one_way: false } => (link, Action::Blackhole),
            Self::Blackhole { ref link, one_way: true } => (link, Action::OneWay),
            Self::Set { ref link, one_way: false, ref change } => {
                (link, Action::Set(change.overrides()))
            }
            Self::Set { ref link, one_way: true, ref change } => {
                (link, Action::SetOneWay(change.overrides()))
            }
        };
        Change { a: a.clone(), b: b.clone(), index: *index, action }
    }
}

pub fn node(lab: &Lab, command: &NodeCommand, output: Output) -> Result<()> {
    let (NodeCommand::Down { switch: name } | NodeCommand::Up { switch: name }) = command;
    let running = matches!(command, NodeCommand::Up { .. });
    lab.ask::<()>(&Request::SetRunning { switch: lab.state()?.plan.switch(name)?, running })?;
    if running {
        converge::settle(lab, &lab.state()?);
        super::flows::restore_after_repair(lab);
    }
    let state = if running { "up" } else { "down" };
    output.emit(&json!({ "switch": name, "state": state }), |_| format!("{name} is {state}."))
}
