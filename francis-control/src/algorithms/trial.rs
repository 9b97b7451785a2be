//! Runs an algorithm in every reaction of a simulated network, for the tests beside each one.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use francis_common::{Port, SwitchId};

pub use super::steps::Step;
use super::steps::{aggregate, later, map, run, then};
use crate::engine::{
    Algorithm, Application, Engine, Instances, Job, Neighbour, Place, Ports, Round, Run, Schedule,
    Status, Synchronizer, Tree, put, take,
};
use crate::sim::cases::{self, Case};
use crate::sim::{Model, Network};
use crate::topology::{Link, Topology};

pub const JOB: Job = Job { id: 1, priority: 0 };

pub type Played<T> = Network<Trial<T>>;
type Start<T> = Rc<dyn Fn(&mut Engine) -> Step<T>>;

/// Starts a step as soon as the flooding tree is known.
pub struct Trial<T> {
    start: Start<T>,
    step: Option<Step<T>>,
    result: Option<T>,
}

impl<T> Application for Trial<T> {
    fn begin(&mut self, _: &mut Engine) {
        (self.step, self.result) = (None, None);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if self.result.is_none() && engine.tree().is_some() {
            self.result = self.step.get_or_insert_with(|| (self.start)(engine))(engine);
        }
        self.result.is_some()
    }
}

fn trials<T>(start: Start<T>) -> impl Fn(SwitchId) -> Trial<T> {
    move |_| Trial { start: start.clone(), step: None, result: None }
}

pub fn play<T: 'static>(
    case: &mut Case,
    start: impl Fn(&mut Engine) -> Step<T> + 'static,
) -> Played<T> {
    case.play(trials(Rc::new(start)))
}

/// One reaction, with no failures.
pub fn settle<T: 'static>(
    topology: &Topology,
    start: impl Fn(&mut Engine) -> Step<T> + 'static,
) -> Played<T> {
    let mut network = Network::new(topology, Model::default(), trials(Rc::new(start)));
    network.settle(Duration::from_secs(10)).unwrap();
    network
}

/// `create` is also given the number of switches. The results are the output and the rounds.
pub fn play_one<A: Algorithm + 'static>(
    case: &mut Case,
    create: impl Fn(&Place, u32) -> A + Copy + 'static,
) -> Played<(A::Output, u32)> {
    let synchronizer = case.synchronizer;
    play(case, move |engine| count_and_run(engine, synchronizer, create))
}

pub fn settle_one<A: Algorithm + 'static>(
    topology: &Topology,
    create: impl Fn(&Place, u32) -> A + Copy + 'static,
) -> Played<(A::Output, u32)> {
    settle(topology, move |engine| count_and_run(engine, Synchronizer::Alpha, create))
}

fn count_and_run<A: Algorithm + 'static>(
    engine: &Engine,
    synchronizer: Synchronizer,
    create: impl Fn(&Place, u32) -> A + 'static,
) -> Step<(A::Output, u32)> {
    let schedule = Schedule { synchronizer, ..Schedule::new(JOB) };
    then(aggregate(schedule, engine.tree().unwrap(), 1, |a, b| a + b), move |engine, switches| {
        let place = engine.place().clone();
        let run = run(engine, later(schedule, 1), move || create(&place, switches));
        map(run, |(output, rounds)| (output.expect("it was stopped"), rounds))
    })
}

pub fn result<T>(network: &Played<T>, id: SwitchId) -> &T {
    network.reactor(id).unwrap().application.result.as_ref().unwrap()
}

/// A built-in, or `path`, which has 61 switches.
pub fn topology(name: &str) -> Topology {
    if name != "path" {
        return Topology::builtin(name).unwrap().unwrap();
    }
    let link = |a| Link::new(SwitchId(a), SwitchId(a + 1));
    Topology { links: (0..60).map(link).collect(), ..topology("jellyfish:61x2x1") }
}

/// A schedule that has memory for only a few instances.
pub fn tight<A>(case: &Case, message_bytes: usize) -> Schedule {
    let (synchronizer, state_bytes) = (case.synchronizer, size_of::<A>());
    Schedule { job: JOB, synchronizer, memory: 3500, state_bytes, message_bytes }
}

pub struct Batched<T> {
    pub outputs: Vec<(u32, T)>,
    pub batches: u32,
}

impl<T> Batched<T> {
    pub fn get(&self, instance: u32) -> Option<&T> {
        self.outputs.iter().find(|(id, _)| *id == instance).map(|(_, output)| output)
    }
}

/// Runs many instances, and checks the memory budget.
pub fn batched<A: Algorithm + 'static>(
    engine: &mut Engine,
    schedule: Schedule,
    instances: Instances,
    create: impl FnMut(u32) -> A + 'static,
) -> Step<Batched<A::Output>> {
    let mut run = Run::new(engine, schedule, instances, create);
    Box::new(move |engine| {
        let outputs = run.drive(engine)?;
        assert!(!run.gave_up());
        assert!(run.peak_memory() <= schedule.memory, "{} bytes", run.peak_memory());
        Some(Batched { outputs, batches: run.batches() })
    })
}

/// About three links in four, and different ones for each instance.
pub fn is_in_subgraph(at: SwitchId, link: &Neighbour, instance: u32) -> bool {
    !(u32::from(at.0 + link.id.0 + link.port.0 + link.far_port.0) + instance).is_multiple_of(4)
}

pub fn subgraph(place: &Place, instance: u32) -> Ports {
    let links = place.neighbours.iter().filter(|link| is_in_subgraph(place.id, link, instance));
    links.map(|link| link.port).collect()
}

/// Dijkstra's distances over some of the working links.
pub fn shortest<T>(
    network: &Played<T>,
    from: SwitchId,
    is_used: impl Fn(SwitchId, &Neighbour) -> bool,
    length: impl Fn(&Neighbour) -> u64,
) -> BTreeMap<SwitchId, u64> {
    let (mut distances, mut queue) = (BTreeMap::new(), BTreeSet::from([(0, from)]));
    while let Some((distance, id)) = queue.pop_first() {
        if *distances.entry(id).or_insert(distance) == distance {
            let onward = network.working_links(id).filter(|link| !distances.contains_key(&link.id));
            let used = onward.filter(|link| is_used(id, link));
            queue.extend(used.map(|link| (distance + length(&link), link.id)));
        }
    }
    distances
}

/// The links of a subgraph, from their lower ends. Checks that both ends agree.
pub fn links<T>(network: &Played<T>, ports: fn(&T) -> &Ports) -> Vec<(SwitchId, Neighbour)> {
    let mut links = Vec::new();
    for (id, reactor) in network.reactors() {
        for port in ports(result(network, id)).iter() {
            let link = *reactor.engine.place().neighbour(port).unwrap();
            assert!(ports(result(network, link.id)).contains(link.far_port));
            links.extend((id < link.id).then_some((id, link)));
        }
    }
    links
}

/// Checks that the switches that have a depth and a place make up one tree.
pub fn assert_tree<'a, T>(
    network: &Played<T>,
    root: SwitchId,
    place: impl Fn(SwitchId) -> Option<(u32, &'a Tree)>,
) {
    for (id, reactor) in network.reactors() {
        let Some((depth, tree)) = place(id) else { continue };
        let parent = tree.parent.map(|port| reactor.engine.place().neighbour(port).unwrap().id);
        assert_eq!(parent.is_none(), id == root);
        assert_eq!(depth, parent.map_or(0, |parent| place(parent).unwrap().0 + 1));
        let children = network.working_links(id).filter(|link| {
            place(link.id).is_some_and(|(_, far)| far.parent == Some(link.far_port))
        });
        assert_eq!(tree.children, children.map(|link| link.port).collect());
    }
}

/// An algorithm, or with `None` a switch that sends valid messages with extreme values.
struct Noisy<A>(Option<A>);

impl<A: Algorithm> Algorithm for Noisy<A> {
    type Message = A::Message;
    type Output = ();

    fn stream(&mut self, from: Port, message: A::Message) -> Option<A::Message> {
        self.0.as_mut()?.stream(from, message)
    }

    fn round(&mut self, round: &mut Round<'_, A::Message>) -> Status {
        if let Some(algorithm) = &mut self.0 {
            return algorithm.round(round);
        }
        let extremes = [0, 1, u16::MAX.into(), u32::MAX.into(), u64::MAX];
        for port in round.place().ports.iter().flat_map(|port| [port; 4]) {
            let mut bytes = crate::engine::Bytes::from_slice(&[(round.random() % 3) as u8]);
            (0..3).for_each(|_| put(&mut bytes, &extremes[round.random() as usize % 5]));
            if let Some(message) = take(&mut &bytes[..]) {
                round.send(port, &message);
            }
        }
        match (round.number(), round.phase()) {
            (..8, _) => Status::Active,
            (_, ..2) => Status::NextPhase,
            _ => Status::Done,
        }
    }

    fn output(self) {
        self.0.map(A::output);
    }
}

/// Checks that the algorithm ends, with no panic, when switch 0 talks nonsense.
pub fn with_noise<A: Algorithm + 'static>(create: fn(&Place) -> A) {
    cases::for_each(30, |mut case| {
        play_one(&mut case, move |place, _| Noisy((place.id.0 != 0).then(|| create(place))));
    });
}
