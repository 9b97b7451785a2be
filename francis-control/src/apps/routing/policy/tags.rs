//! Numbers the tags, and gives each switch its nodes of Contra's product graph.
//!
//! A tag is a packet's state on arrival, before the switch's own name is consumed.

use std::collections::HashMap;
use std::hash::Hash;

use francis_common::fabric::Tag;

use super::automaton::Automaton;
use super::error::Problem;
use super::goal::Goals;
use super::probe::{self, Probe};

const MAX_TAGS: usize = 255;

/// All that a tag stands for.
pub(super) struct Node {
    pub probe: Probe,
    pub goal: usize,
    /// The step for each symbol.
    pub steps: Vec<Step>,
    pub carried: bool,
    start: bool,
}

/// What one switch may do with a packet.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub next: Option<Tag>,
    pub delivers: bool,
}

pub(super) fn assign(automaton: &Automaton, goals: &Goals) -> Result<Vec<Node>, Problem> {
    let too_many = || {
        Problem::whole(format!(
            "it needs more than {MAX_TAGS} tags (use fewer or shorter regular expressions, or \
             fewer thresholds)"
        ))
    };
    let mut nodes = Vec::new();
    for (index, goal) in goals.all.iter().enumerate() {
        let meets: Vec<bool> =
            automaton.states.iter().map(|state| goals.of(state.matched) == Some(index)).collect();
        let machine = minimised(automaton, &meets).ok_or_else(too_many)?;
        for probe in probe::probes(goal, &goals.cells) {
            if nodes.len() + machine.len() > MAX_TAGS {
                return Err(too_many());
            }
            let base = nodes.len() as u16;
            let moved =
                |step: &Step| Step { next: step.next.map(|tag| Tag(base + tag.0)), ..*step };
            nodes.extend(machine.iter().enumerate().map(|(state, steps)| Node {
                probe: probe.clone(),
                goal: index,
                steps: steps.iter().map(moved).collect(),
                carried: false,
                start: state == 0,
            }));
        }
    }
    let carried: Vec<Tag> =
        nodes.iter().flat_map(|node| &node.steps).filter_map(|step| step.next).collect();
    for tag in carried {
        nodes[usize::from(tag.0)].carried = true;
    }
    Ok(nodes)
}

/// The steps of the smallest machine that delivers on entering a state that `meets` the goal,
/// starting from its tag 0, or `None` if that has too many states. This is Moore's refinement.
fn minimised(automaton: &Automaton, meets: &[bool]) -> Option<Vec<Vec<Step>>> {
    let states = &automaton.states;
    let (mut classes, mut examples) = classify(
        states.iter().map(|state| state.next.iter().map(|&next| meets[next]).collect::<Vec<_>>()),
    );
    loop {
        // The states that can no longer meet the goal make one class, which needs no tag.
        if examples.len() > MAX_TAGS + 1 {
            return None;
        }
        let before = examples.len();
        (classes, examples) = classify(states.iter().zip(&classes).map(|(state, class)| {
            (*class, state.next.iter().map(|&next| classes[next]).collect::<Vec<_>>())
        }));
        if examples.len() == before {
            break;
        }
    }

    let dead = examples.iter().position(|&state| {
        states[state].next.iter().all(|&next| !meets[next] && classes[next] == classes[state])
    });
    let tag = |class: usize| match dead {
        Some(dead) if class == dead => None,
        Some(dead) if class > dead => Some(Tag(class as u16 - 1)),
        _ => Some(Tag(class as u16)),
    };
    let step = |&next: &usize| Step { next: tag(classes[next]), delivers: meets[next] };
    let live = examples.iter().filter(|&&state| tag(classes[state]).is_some());
    Some(live.map(|&state| states[state].next.iter().map(step).collect()).collect())
}

/// The class of each item, and the first item of each class. Classes are numbered as they appear,
/// so that every switch numbers its tags alike.
fn classify<T: Eq + Hash>(items: impl Iterator<Item = T>) -> (Vec<usize>, Vec<usize>) {
    let (mut numbers, mut examples) = (HashMap::new(), Vec::new());
    let classes = items.enumerate().map(|(index, item)| {
        *numbers.entry(item).or_insert_with(|| {
            examples.push(index);
            examples.len() - 1
        })
    });
    (classes.collect(), examples)
}

/// One switch's nodes of the product graph. A tag that the policy does not have leads nowhere.
#[derive(Clone, Debug)]
pub struct Local {
    starts: Vec<Tag>,
    next: Vec<Option<Tag>>,
    previous: Vec<Vec<Tag>>,
    delivers: Vec<bool>,
}

impl Local {
    pub(super) fn new(nodes: &[Node], symbol: usize) -> Self {
        let steps = || nodes.iter().map(|node| node.steps[symbol]);
        let mut starts = Vec::new();
        let mut previous = vec![Vec::new(); nodes.len()];
        for (tag, (node, step)) in (0..).map(Tag).zip(nodes.iter().zip(steps())) {
            if node.start && (step.delivers || step.next.is_some()) {
                starts.push(tag);
            }
            if let Some(next) = step.next {
                previous[usize::from(next.0)].push(tag);
            }
        }
        let next = steps().map(|step| step.next).collect();
        Self { starts, next, previous, delivers: steps().map(|step| step.delivers).collect() }
    }

    /// The tags that a packet entering the fabric here may take, as if it had arrived with them.
    pub fn starts(&self) -> &[Tag] {
        &self.starts
    }

    /// The tag that a packet leaves with, or `None` if it may go no further.
    #[inline]
    pub fn next(&self, tag: Tag) -> Option<Tag> {
        *self.next.get(usize::from(tag.0))?
    }

    /// The tags that leave as `next`.
    #[inline]
    pub fn previous(&self, next: Tag) -> &[Tag] {
        self.previous.get(usize::from(next.0)).map_or(&[], Vec::as_slice)
    }

    /// Whether the path may end here.
    #[inline]
    pub fn delivers(&self, tag: Tag) -> bool {
        self.delivers.get(usize::from(tag.0)) == Some(&true)
    }
}
