//! Puts back the rules that switches lost when they restarted, and removes those that no flow uses.

use std::sync::Mutex;

use anyhow::Result;
use francis_control::dionysus::{Flow, Goal, Mode, Scheduler, Share, Steering};
use francis_switch::api::control::{Control, Summary};

use super::drain::plan;
use super::{Driver, FlowSpec, Site, Task, View};

/// A flow that is not on its paths, and has yet to be restored.
pub struct LostFlow {
    pub flow: String,
    pub cause: String,
}

/// `None` for a switch that does not answer.
pub fn summaries(site: &Site) -> Vec<Option<Summary>> {
    (0..site.switches.len()).map(|switch| site.ask(switch, Control::Summarise).ok()).collect()
}

pub fn has_rules(summaries: &[Option<Summary>]) -> bool {
    summaries.iter().flatten().any(|summary| summary.has_rules)
}

/// Returns the names of the restored flows. The caller must hold [`Site::lock_rules`].
pub fn restore(site: &Site) -> Result<Vec<String>> {
    let (mut view, mut restored) = (View::read(site)?, Vec::new());
    let (task, progress) = (&view.present, &Mutex::default());
    // Even a tunnel that cannot be restored yet must let its packets out.
    for (&flow, Steering { labels, shares, .. }) in &task.installed.steering {
        if task.missing_rule(flow).is_some() {
            let egress = task.update.flows[flow].egress;
            Driver { site, task, delays: &[], progress }.set_fallbacks(egress, labels, shares)?;
        }
    }
    for mode in [Mode::Tunnel, Mode::Wcmp] {
        let (task, scheduler, _) = restoration(&view, mode)?;
        let moving = task.update.flows.iter().filter(|flow| flow.goal != Goal::Untouched);
        let names: Vec<String> = moving.map(|flow| flow.name.clone()).collect();
        // A rule that seems unused may serve a switch that works, though it does not answer.
        if names.is_empty() && (mode == Mode::Wcmp || view.switches.iter().any(Option::is_none)) {
            continue;
        }
        let outcome = Driver { site, task: &task, delays: &[], progress }.run(scheduler)?;
        if !outcome.timeline.is_empty() {
            view = View::read(site)?;
        }
        restored.extend(names);
    }
    Ok(restored)
}

/// The flows that [`restore`] would leave as they are.
pub fn obstacles(view: &View) -> Result<Vec<LostFlow>> {
    let [tunnel, wcmp] = [Mode::Tunnel, Mode::Wcmp].map(|mode| restoration(view, mode));
    Ok(tunnel?.2.into_iter().chain(wcmp?.2).collect())
}

/// The update that restores the flows of `mode` whose paths can take them now.
fn restoration(view: &View, mode: Mode) -> Result<(Task, Scheduler, Vec<LostFlow>)> {
    let (mut task, mut obstacles) = (view.present.clone(), Vec::new());
    task.discount_scheduled();
    task.update.mode = mode;
    let mut note =
        |flow: &Flow, cause: String| obstacles.push(LostFlow { flow: flow.name.clone(), cause });
    for index in 0..task.specs.len() {
        let spec = &task.specs[index];
        if spec.mode != mode || spec.is_scheduled() || task.missing_rule(index).is_none() {
            continue;
        }
        let flow = &mut task.update.flows[index];
        if task.installed.steering[&index].limit.is_some() {
            note(
                flow,
                "an update that was cut short has limited it (run that update again)".into(),
            );
        } else {
            (flow.goal, flow.target) = (Goal::Steered, flow.current.clone());
        }
    }
    let in_force = task.specs.len();
    for (flow, spec) in view.lost.iter().filter(|(_, spec)| spec.mode == mode) {
        let is_rival = |(other, other_spec): &(&Flow, &FlowSpec)| {
            other.name == flow.name || other_spec.traffic == spec.traffic
        };
        if let Some((rival, _)) = task.update.flows.iter().zip(&task.specs).find(is_rival) {
            note(flow, format!("the flow {:?} has taken its name or its packets", rival.name));
        } else if let Err(cause) = task.fabric.check_paths(mode, &flow.target) {
            note(flow, format!("it {cause}"));
        } else {
            let current =
                task.network.routed(flow.ingress, flow.egress, Share::total(&flow.target));
            task.add(Flow { current, ..flow.clone() }, spec.clone());
        }
    }
    loop {
        let refusal = match plan(&task) {
            Ok(scheduler) => return Ok((task, scheduler, obstacles)),
            Err(refusal) => refusal,
        };
        let Some(index) =
            refusal.flow.filter(|&flow| task.update.flows[flow].goal == Goal::Steered)
        else {
            return Err(refusal.into());
        };
        let flow = &mut task.update.flows[index];
        note(flow, refusal.message.trim_start_matches(&format!("flow {:?}: ", flow.name)).into());
        flow.goal = Goal::Untouched;
        if index >= in_force {
            flow.current.clear();
        }
    }
}
