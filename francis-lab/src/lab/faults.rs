//! Asks the supervisor to fail, repair or change links.

use anyhow::Result;
use francis_control::config::link::LinkOverrides;
use serde::Deserialize;

use super::query::status::LinkRow;
use super::{CableState, Lab, Node, Plan, Request, converge, tcp_buffers, warnings};
use crate::failure::{BadInput, refuse};
use crate::progress;
use crate::text::counted;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Change {
    pub a: String,
    pub b: String,
    pub index: Option<usize>,
    pub action: Action,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Up,
    Down,
    Blackhole,
    /// A blackhole from `a` to `b`.
    OneWay,
    #[serde(skip)]
    Set(LinkOverrides),
    /// A change of only the direction from `a` to `b`.
    #[serde(skip)]
    SetOneWay(LinkOverrides),
}

/// Applies a change to links, and returns their new state.
pub fn change_link(lab: &Lab, command: &Change) -> Result<Vec<LinkRow>> {
    let plan = lab.state()?.plan;
    let request = link_request(&plan, command)?;
    lab.ask::<()>(&request)?;
    let state = lab.state()?;
    if let Request::SetLink { cables, change, from } = &request {
        let links = cables.iter().map(|&cable| &state.plan.cables[cable]);
        warnings::report(links.flat_map(|link| warnings::links::of_change(change, link, *from)));
        let cables = cables.iter().copied().filter(|_| change.delay.is_some());
        warnings::report(warnings::underlay::of_delay(&state.plan, cables));
    }
    if state.plan.tcp.buffer_bytes != plan.tcp.buffer_bytes {
        tcp_buffers::note(&state.plan).into_iter().for_each(progress::report);
    }
    if matches!(command.action, Action::Down | Action::Up) {
        converge::settle(lab, &state);
    }
    let row = |cable: usize| LinkRow::of(&state.plan, cable);
    Ok(find(&plan, command)?.into_iter().map(row).collect())
}

/// The request that makes the supervisor apply this change.
pub fn link_request(plan: &Plan, command: &Change) -> Result<Request> {
    let cables = find(plan, command)?;
    if let Action::Set(change) | Action::SetOneWay(change) = command.action {
        for link in cables.iter().flat_map(|&cable| plan.cables[cable].directions()) {
            plan.dilation.check(&change.over(*link)).map_err(BadInput)?;
        }
    }
    let (state, toward) = match (&command.action, plan.node(&command.a)?, plan.node(&command.b)?) {
        (&Action::Set(change), ..) => return Ok(Request::SetLink { cables, change, from: None }),
        (&Action::SetOneWay(change), from, _) => {
            change.check_one_way(matches!(from, Node::Host(_))).map_err(BadInput)?;
            return Ok(Request::SetLink { cables, change, from: Some(from) });
        }
        (Action::Down, ..) => (CableState::Down, None),
        (Action::Up, ..) => (CableState::Up, None),
        (Action::Blackhole, ..) => (CableState::Blackhole, None),
        (Action::OneWay, Node::Switch(_), Node::Switch(b)) => (CableState::Blackhole, Some(b)),
        (Action::OneWay, ..) => refuse!("--one-way is for links between switches"),
    };
    Ok(Request::SetState { cables, state, toward })
}

fn find(plan: &Plan, Change { a, b, index, .. }: &Change) -> Result<Vec<usize>> {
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
