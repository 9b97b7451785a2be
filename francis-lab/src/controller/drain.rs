//! Taking a switch out of service, and back. Routing moves ordinary traffic, new route before old.
//! Dionysus moves the flows that have rules, to paths with room for them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Mutex;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use francis_common::SwitchId;
use francis_control::apps::f10::scheduler::links;
use francis_control::dionysus::{Goal, Kind, Mode, Options, Scheduler, Share};
use francis_control::engine::Ports;
use francis_switch::api::control::Control;

use super::driver::await_backlogs;
use super::view::transits;
use super::{Driver, OriginalPaths, Progress, Site, Task, View};
use crate::failure::{BadInput, refuse};

pub fn drain(site: &Site, switch: usize, progress: &Mutex<Progress>) -> Result<()> {
    let (view, name) = (View::read(site)?, &site.switches[switch].name);
    ensure!(view.switches[switch].is_some(), "{name} does not answer");
    if let Err(cause) = view.present.fabric.check_drain(switch) {
        refuse!("cannot drain {name}: {cause}");
    }
    if let Some(group) = group_through(&view, site.id(switch)) {
        refuse!(
            "cannot drain {name}: the multicast group {group} passes through it, and multicast \
             trees cannot avoid a switch (a tree ends 2 to 4 minutes after its last packet)"
        );
    }
    let task = evacuation(view.present, switch)?;
    let scheduler =
        plan(&task).map_err(|refusal| BadInput(format!("cannot drain {name}: {refusal}")))?;
    set_drained(site, switch, true)?;
    Driver { site, task: &task, delays: &[], progress }.run(scheduler)?;
    let neighbours = || task.network.neighbours(switch);
    await_backlogs(site, &neighbours().map(|peer| vec![peer, switch, peer]).collect::<Vec<_>>())
}

/// A group whose packets `switch` forwards to other switches for another switch's host.
fn group_through(view: &View, switch: SwitchId) -> Option<IpAddr> {
    let sources = view.switches.iter().flatten().filter(|source| source.id != switch);
    let mut channels = sources.flat_map(|source| &source.channels);
    // A group with no rules is flooded through every switch.
    let forwards = |(id, ports): &(SwitchId, Ports)| *id == switch && !ports.is_empty();
    let found =
        channels.find(|(_, it)| it.rules.as_ref().is_none_or(|rules| rules.iter().any(forwards)));
    found.map(|(group, _)| *group)
}

/// A flow that no longer fits its original paths stays where it is, and is listed in `progress`.
pub fn undrain(site: &Site, switch: usize, progress: &Mutex<Progress>) -> Result<()> {
    set_drained(site, switch, false)?;
    let mut stranded = Vec::new();
    for mode in [Mode::Tunnel, Mode::Wcmp] {
        let view = View::read(site)?;
        let mut task = view.present;
        task.discount_scheduled();
        task.update.mode = mode;
        for (flow, spec) in task.update.flows.iter_mut().zip(&task.specs) {
            let is_open = |home: &&OriginalPaths| {
                home.mode == mode && task.fabric.check_paths(mode, &home.shares).is_ok()
            };
            if let Some(home) = spec.home.as_ref().filter(is_open) {
                (flow.goal, flow.target) = (Goal::Steered, home.shares.clone());
            }
        }
        let scheduler = loop {
            match plan(&task) {
                Ok(scheduler) => break scheduler,
                Err(refusal) => {
                    let flow = refusal.flow.map(|flow| &mut task.update.flows[flow]);
                    let flow = flow.filter(|flow| flow.goal == Goal::Steered).ok_or(refusal)?;
                    flow.goal = Goal::Untouched;
                    stranded.push(flow.name.clone());
                }
            }
        };
        Driver { site, task: &task, delays: &[], progress }.run(scheduler)?;
    }
    progress.lock().iter_mut().for_each(|progress| progress.flows_left.clone_from(&stranded));
    Ok(())
}

pub fn plan(task: &Task) -> Result<Scheduler, francis_control::dionysus::Refusal> {
    Scheduler::new(Kind::Dionysus, &task.network, &task.update, &task.installed, Options::default())
}

/// Moves each share that passes through `switch` to the shortest paths that have room.
fn evacuation(mut task: Task, switch: usize) -> Result<Task> {
    task.fabric.drained.push(switch);
    task.discount_scheduled();
    let crosses = |share: &Share| transits(std::slice::from_ref(share)).any(|at| at == switch);
    let mut room: BTreeMap<_, _> = task
        .network
        .links()
        .map(|(ends, link)| (ends, link.capacity.unwrap_or(u64::MAX)))
        .collect();
    let book = |room: &mut BTreeMap<_, u64>, share: &Share| {
        for link in links(&share.path) {
            room.entry(link).and_modify(|room| *room = room.saturating_sub(share.rate));
        }
    };
    let all = task.installed.steering.values().flat_map(|steering| &steering.shares);
    all.filter(|share| !crosses(share)).for_each(|share| book(&mut room, share));
    for index in 0..task.specs.len() {
        let (flow, spec) = (&mut task.update.flows[index], &mut task.specs[index]);
        // A flow that an interrupted drain left limited has yet to get all of its rate back.
        let whole = Share::total(spec.home.as_ref().map_or(&flow.current, |home| &home.shares));
        if !flow.current.iter().any(crosses) && Share::total(&flow.current) >= whole {
            continue;
        }
        if spec.is_scheduled() {
            task.release(index);
            continue;
        }
        spec.home.get_or_insert(OriginalPaths { mode: spec.mode, shares: flow.current.clone() });
        (flow.goal, flow.target) =
            (Goal::Steered, flow.current.iter().filter(|share| !crosses(share)).cloned().collect());
        while let left @ 1.. = whole.saturating_sub(Share::total(&flow.target)) {
            let path = |least| {
                task.fabric.open_path([flow.ingress, flow.egress], |link| room[&link] >= least)
            };
            let Some(path) = path(left).or_else(|| path(1)) else {
                let name = task.network.name(switch);
                if path(0).is_none() {
                    refuse!(
                        "cannot drain {name}: the flow {:?} has no other path that the policy allows and that crosses each switch once (release it with `target: []`)",
                        flow.name
                    );
                }
                refuse!(
                    "cannot drain {name}: the other paths have no room for the flow {:?} (lower its rate first)",
                    flow.name
                );
            };
            let share =
                Share { rate: links(&path).map(|link| room[&link]).fold(left, u64::min), path };
            book(&mut room, &share);
            flow.target.push(share);
        }
    }
    Ok(task)
}

/// Returns once every switch that can be reached has finished the reaction to it.
fn set_drained(site: &Site, switch: usize, is_drained: bool) -> Result<()> {
    site.ask::<()>(switch, Control::SetDrained(is_drained))?;
    let deadline = Instant::now() + site.dilation.to_wall(Duration::from_secs(60));
    loop {
        let view = View::read(site)?;
        let reaction = |at: usize| view.switches[at].as_ref().and_then(|at| at.settled_in);
        if reaction(switch).is_some()
            && view.distances(switch, &[]).into_keys().all(|at| reaction(at) == reaction(switch))
        {
            return Ok(());
        }
        ensure!(view.switches[switch].is_some(), "{} does not answer", site.switches[switch].name);
        ensure!(Instant::now() < deadline, "the routes have not settled in a minute");
        sleep(Duration::from_millis(5));
    }
}
