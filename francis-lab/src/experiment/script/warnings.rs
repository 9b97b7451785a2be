//! The settings of an experiment that can have no effect, under any scheme and at any time.

use francis_control::workload::Pattern;

use super::events::Event;
use super::scheme::Scheme;
use super::syntax::File;
use crate::experiment::arrivals::INCAST;
use crate::lab::warnings::lab::{self, Traffic, Usage};
use crate::lab::warnings::{Warning, in_all, links};

pub fn of(file: &File, schemes: &[(Scheme, Vec<Event>)]) -> Vec<Warning> {
    let lists: Vec<_> =
        schemes.iter().map(|(scheme, events)| (scheme, of_scheme(file, scheme, events))).collect();
    let mut warnings = Vec::new();
    for (scheme, list) in &lists {
        for warning in list.iter().cloned() {
            let is_own = |scheme: &Scheme| scheme.own_options.contains(&warning.setting);
            let has_it = |list: &[Warning]| list.iter().any(|it| it.setting == warning.setting);
            if is_own(scheme) || warning.is_about_balancer() {
                warnings.push(warning.within(format!("scheme {:?}", scheme.name)));
            } else if lists.iter().all(|(other, list)| is_own(other) || has_it(list)) {
                warnings.push(warning);
            }
        }
    }
    if let Some(workload) = &file.workload
        && workload.pattern.is_some_and(|pattern| pattern.0 == Pattern::Incast)
        && workload.load.is_some()
    {
        warnings.push(Warning::no_effect("the workload's load", INCAST));
    }
    warnings
}

fn of_scheme(file: &File, scheme: &Scheme, events: &[Event]) -> Vec<Warning> {
    let has_no_tcp = file.workload.is_none() && file.flows.is_none() && file.tcp.is_empty();
    let traffic = match (file.commands.is_empty(), has_no_tcp) {
        (false, _) => Traffic::Any,
        (true, false) => Traffic::Tcp(&scheme.cc),
        (true, true) => Traffic::Udp,
    };
    let usage = Usage {
        traffic,
        has_updates: traffic == Traffic::Any || events.iter().any(Event::needs_controller),
        is_lb_given: scheme.options.iter().any(|word| word.starts_with("--lb=")),
    };
    // `link set` may give a setting an effect that it did not have at the start.
    let (mut plan, mut of_events) = (scheme.plan.clone(), Vec::new());
    let mut phases = vec![lab::of(&plan, &scheme.lab, usage)];
    for event in events {
        let Some((cables, change, from)) = event.link_change() else { continue };
        for &cable in cables {
            let link = &mut plan.cables[cable];
            link.change(*change, from);
            let place = format!("event {:?}", event.text);
            of_events.extend(
                links::of_change(change, link, from).into_iter().map(|it| it.within(&place)),
            );
        }
        if !in_all(&phases).is_empty() {
            phases.push(lab::of(&plan, &scheme.lab, usage));
        }
    }
    let has_update = events.iter().any(Event::is_update);
    let scheduler = (scheme.scheduler.is_some() && !has_update)
        .then(|| Warning::no_effect("--scheduler", "no event is an update"));
    in_all(&phases).into_iter().chain(of_events).chain(scheduler).collect()
}
