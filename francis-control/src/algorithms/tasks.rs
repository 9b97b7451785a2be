//! The catalogue's entries: each gives an algorithm its inputs, and makes an answer of its output.

use francis_common::SwitchId;

use super::steps::{Step, aggregate, later, map, run, then};
use super::{Flood, Flooded, Layer, SetCover, Shallow, ShallowTree, ShortestPathTree};
use crate::engine::catalogue::{Answer, Outcome, Setup, Task};
use crate::engine::{Algorithm, Engine};

struct Steps(Step<(Option<Answer>, u32)>);

impl Task for Steps {
    fn drive(&mut self, engine: &mut Engine) -> Option<Outcome> {
        self.0(engine).map(|(answer, rounds)| Outcome { answer, rounds })
    }
}

pub fn single<A: Algorithm + 'static>(
    create: fn(&Setup) -> A,
    answer: fn(A::Output) -> Answer,
) -> impl Fn(&mut Engine, Setup) -> Box<dyn Task> {
    move |engine, setup| {
        let run = run(engine, setup.schedule, move || create(&setup));
        Box::new(Steps(map(run, move |(output, rounds)| (output.map(answer), rounds))))
    }
}

pub fn flood(engine: &mut Engine, Setup { place, tree, schedule, .. }: Setup) -> Box<dyn Task> {
    let message = tree.parent.is_none().then_some(place.id);
    let flood = run(engine, schedule, move || Flood::new(message, place.ports.clone()));
    let answer = |Flooded { message, depth, tree }| Answer::Tree { root: message, depth, tree };
    Box::new(Steps(map(flood, move |(output, rounds)| (output.flatten().map(answer), rounds))))
}

pub fn count_links(_: &mut Engine, Setup { place, tree, schedule, .. }: Setup) -> Box<dyn Task> {
    let ends = aggregate(schedule, &tree, place.neighbours.len() as u64, u64::saturating_add);
    Box::new(Steps(map(ends, |ends| (Some(Answer::Number(ends / 2)), 0))))
}

pub fn shallow_tree(engine: &mut Engine, setup: Setup) -> Box<dyn Task> {
    let mut search = ShallowTree::new(engine, setup.schedule, &setup.tree, setup.options.roots, 0);
    Box::new(Steps(Box::new(move |engine| {
        let Shallow { root, depth, tree, .. } = search.drive(engine)?;
        let answer = (!search.gave_up()).then_some(Answer::Tree { root, depth, tree });
        Some((answer, search.rounds()))
    })))
}

pub fn shortest_path_tree(_: &mut Engine, setup: Setup) -> Box<dyn Task> {
    Box::new(Steps(map(search_from_least(&setup, |search| search), |(root, layer, rounds)| {
        (layer.map(|Layer { depth, tree, .. }| Answer::Tree { root, depth, tree }), rounds)
    })))
}

pub fn set_cover(_: &mut Engine, setup: Setup) -> Box<dyn Task> {
    let search = search_from_least(&setup, ShortestPathTree::without_children);
    let Setup { place, tree, schedule, .. } = setup;
    let is_receiver = place.id.0 % 2 == 1;
    Box::new(Steps(then(search, move |_, (_, layer, searched)| {
        let is_reached = layer.is_some();
        let Layer { depth, previous, .. } = layer.unwrap_or_default();
        then(aggregate(later(schedule, 2), &tree, depth, u32::max), move |engine, height| {
            let create = move || SetCover::new(depth, height, previous.clone(), is_receiver);
            map(run(engine, later(schedule, 3), create), move |(output, rounds)| {
                let links = output.map(|tree| tree.unwrap_or_default().ports());
                (links.filter(|_| is_reached).map(Answer::Links), searched.saturating_add(rounds))
            })
        })
    })))
}

/// Gives the root, this switch's layer and the rounds. It takes two job numbers.
fn search_from_least(
    setup: &Setup,
    adjust: fn(ShortestPathTree) -> ShortestPathTree,
) -> Step<(SwitchId, Option<Layer>, u32)> {
    let Setup { place, tree, schedule, .. } = setup.clone();
    then(aggregate(schedule, &tree, place.id, SwitchId::min), move |engine, root| {
        let create = move || adjust(ShortestPathTree::new(place.id == root, place.ports.clone()));
        let search = run(engine, later(schedule, 1), create);
        map(search, move |(layer, rounds)| (root, layer.flatten(), rounds))
    })
}

#[cfg(test)]
mod tests {
    use super::super::{catalogue, trial};
    use super::*;
    use crate::engine::catalogue::{Execution, Options};
    use crate::sim::cases::{self, distances};

    #[test]
    fn each_entry_gives_its_kind_of_answer() {
        let catalogue = catalogue();
        assert_eq!(catalogue.names().count(), 10);
        for name in catalogue.names() {
            cases::for_each(60, |mut case| {
                let entry = catalogue.find(name).unwrap().clone();
                let options = Options { synchronizer: case.synchronizer, ..Options::default() };
                let network =
                    case.play(move |_| Execution::new(&entry, options, trial::JOB, usize::MAX));
                let answer = |id| {
                    let outcome = network.reactor(id).unwrap().application.outcome();
                    outcome.unwrap().answer.clone().unwrap()
                };
                for (id, reactor) in network.reactors() {
                    let hops = distances(&network, id);
                    let least = *hops.keys().next().unwrap();
                    match (name, answer(id)) {
                        ("leader-election", Answer::Switch(leader)) => assert_eq!(leader, least),
                        ("mis" | "vertex-cover", Answer::Member(_)) => {}
                        ("mst" | "spanner", Answer::Links(links)) => {
                            assert_eq!(links.is_empty(), hops.len() == 1);
                        }
                        ("set-cover", Answer::Links(links)) => {
                            let is_receiver = id.0 % 2 == 1 && id != least;
                            assert!(!is_receiver || !links.is_empty());
                            assert!(is_receiver || id == least || links.len() != 1);
                        }
                        ("aggregate", Answer::Number(links)) => {
                            let ends = hops.keys().flat_map(|&id| network.working_links(id));
                            assert_eq!(2 * links, ends.count() as u64);
                        }
                        ("flood", Answer::Tree { root, depth, .. }) => {
                            let origin = reactor.engine.reaction().origin;
                            assert_eq!((root, depth), (origin, hops[&origin]));
                        }
                        ("shortest-path-tree", Answer::Tree { root, depth, .. }) => {
                            assert_eq!((root, depth), (least, hops[&least]));
                        }
                        ("shallow-tree", Answer::Tree { root, depth, .. }) => {
                            assert!(depth >= hops[&root]);
                        }
                        other => panic!("{other:?}"),
                    }
                }
            });
        }
    }
}
