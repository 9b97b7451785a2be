//! `francis link` and `francis node`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_control::link::LinkOverrides;
use serde_json::json;

use super::status::LinkRow;
use crate::cli::{LinkChange, LinkChoice, LinkCommand, NodeCommand};
use crate::failure::refuse;
use crate::lab::plan::{CableState, Node, Plan};
use crate::lab::{Lab, converge};
use crate::output::{Output, counted};
use crate::supervisor::api::{LabState, Request};

/// The longest that a command waits for routes to settle.
const SETTLING: Duration = Duration::from_secs(3);

pub fn link(lab: &Lab, command: &LinkCommand, output: Output) -> Result<()> {
    let (LinkCommand::Down(choice)
    | LinkCommand::Up(choice)
    | LinkCommand::Blackhole(choice)
    | LinkCommand::Set { link: choice, .. }) = command;
    let chosen = find(&lab.state()?.plan, choice)?;
    let cables = chosen.clone();
    lab.ask::<()>(&match *command {
        LinkCommand::Down(_) => Request::SetState { cables, state: CableState::Down },
        LinkCommand::Up(_) => Request::SetState { cables, state: CableState::Up },
        LinkCommand::Blackhole(_) => Request::SetState { cables, state: CableState::Blackhole },
        LinkCommand::Set { change: LinkChange { rate, delay, loss, buffer, ecn }, .. } => {
            Request::SetLink {
                cables,
                change: LinkOverrides { rate, delay, loss, buffer, ecn, mtu: None },
            }
        }
    })?;
    let state = lab.state()?;
    if matches!(command, LinkCommand::Down(_) | LinkCommand::Up(_)) {
        settle(lab, &state);
    }
    let rows: Vec<LinkRow> =
        chosen.iter().map(|&cable| LinkRow::of(&state.plan, &state.plan.cables[cable])).collect();
    output.emit(&json!({ "links": rows }), |_| LinkRow::table(&rows))
}

pub fn node(lab: &Lab, command: &NodeCommand, output: Output) -> Result<()> {
    let (NodeCommand::Down { switch: name } | NodeCommand::Up { switch: name }) = command;
    let running = matches!(command, NodeCommand::Up { .. });
    lab.ask::<()>(&Request::SetRunning { switch: lab.state()?.plan.switch(name)?, running })?;
    if running {
        settle(lab, &lab.state()?);
    }
    let state = if running { "up" } else { "down" };
    output.emit(&json!({ "switch": name, "state": state }), |_| format!("{name} is {state}."))
}

/// Lets a script's next command see the new routes. Silent faults do not wait: they take time to notice.
fn settle(lab: &Lab, state: &LabState) {
    let (deadline, running) = (Instant::now() + SETTLING, state.running());
    while converge::lagging(lab, &state.plan, &running).is_some() && Instant::now() < deadline {
        sleep(Duration::from_millis(2));
    }
}

fn find(plan: &Plan, LinkChoice { a, b, index }: &LinkChoice) -> Result<Vec<usize>> {
    let (from, to) = (plan.node(a)?, plan.node(b)?);
    let from_a = plan.cables.iter().enumerate().filter_map(|(index, cable)| {
        let ends = [Node::Switch(cable.a.switch), cable.b.node()];
        ends.iter().position(|&end| end == from).map(|near| (index, ends[1 - near]))
    });
    let cables: Vec<usize> =
        from_a.clone().filter(|&(_, far)| far == to).map(|(index, _)| index).collect();
    if cables.is_empty() {
        let neighbours: Vec<&str> = from_a.map(|(_, far)| plan.name(far)).collect();
        refuse!("no link joins {a} and {b} (the neighbours of {a} are: {})", neighbours.join(", "));
    }
    match *index {
        None => Ok(cables),
        Some(index) if index < cables.len() => Ok(vec![cables[index]]),
        Some(index) => refuse!(
            "{a} and {b} have {}, so --index {index} is too high",
            counted(cables.len(), "link")
        ),
    }
}
