//! `francis link` and `francis node`.

use anyhow::Result;
use francis_control::link::LinkOverrides;
use serde_json::json;

use super::status::LinkRow;
use crate::cli::{LinkChange, LinkChoice, LinkCommand, NodeCommand};
use crate::failure::refuse;
use crate::lab::plan::{CableState, Node, Plan};
use crate::lab::{Lab, converge};
use crate::output::{Output, counted};
use crate::supervisor::api::Request;
use crate::warnings;

pub fn link(lab: &Lab, command: &LinkCommand, output: Output) -> Result<()> {
    let rows = change_link(lab, command)?;
    if matches!(command, LinkCommand::Up(_)) {
        super::flows::restore_after_repair(lab);
    }
    output.emit(&json!({ "links": rows }), |_| LinkRow::table(&rows))
}

/// Gives the links as they are afterwards.
pub fn change_link(lab: &Lab, command: &LinkCommand) -> Result<Vec<LinkRow>> {
    let plan = lab.state()?.plan;
    let request = link_request(&plan, command)?;
    lab.ask::<()>(&request)?;
    let state = lab.state()?;
    if let Request::SetLink { cables, change } = &request {
        let links = cables.iter().map(|&cable| &state.plan.cables[cable].settings);
        warnings::print(links.flat_map(|link| warnings::links::of_change(change, link)));
    }
    if matches!(command, LinkCommand::Down(_) | LinkCommand::Up(_)) {
        converge::settle(lab, &state);
    }
    let row = |cable: usize| LinkRow::of(&state.plan, &state.plan.cables[cable]);
    Ok(find(&plan, choice(command))?.into_iter().map(row).collect())
}

fn choice(command: &LinkCommand) -> &LinkChoice {
    let (LinkCommand::Down(choice)
    | LinkCommand::Up(choice)
    | LinkCommand::Blackhole { link: choice, .. }
    | LinkCommand::Set { link: choice, .. }) = command;
    choice
}

/// What the supervisor must be asked.
pub fn link_request(plan: &Plan, command: &LinkCommand) -> Result<Request> {
    let choice = choice(command);
    let cables = find(plan, choice)?;
    Ok(match *command {
        LinkCommand::Down(_) => Request::SetState { cables, state: CableState::Down, toward: None },
        LinkCommand::Up(_) => Request::SetState { cables, state: CableState::Up, toward: None },
        LinkCommand::Blackhole { one_way, .. } => {
            let toward = match (one_way, plan.node(&choice.a)?, plan.node(&choice.b)?) {
                (false, ..) => None,
                (true, Node::Switch(_), Node::Switch(b)) => Some(b),
                _ => refuse!("--one-way is for links between switches"),
            };
            Request::SetState { cables, state: CableState::Blackhole, toward }
        }
        LinkCommand::Set { change: LinkChange { rate, delay, loss, buffer, ecn }, .. } => {
            Request::SetLink {
                cables,
                change: LinkOverrides { rate, delay, loss, buffer, ecn, mtu: None },
            }
        }
    })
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
