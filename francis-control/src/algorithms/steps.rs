//! Puts runs and aggregations one after another, each made from the result of the last.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::{Aggregation, Algorithm, Engine, Instances, Job, Run, Schedule, Tree};

/// One stage of an algorithm. Each call makes progress, and one call returns the result.
pub type Step<T> = Box<dyn FnMut(&mut Engine) -> Option<T>>;

pub fn then<T: 'static, U: 'static>(
    mut first: Step<T>,
    next: impl FnOnce(&mut Engine, T) -> Step<U> + 'static,
) -> Step<U> {
    let (mut next, mut second) = (Some(next), None);
    Box::new(move |engine| {
        if second.is_none() {
            let result = first(engine)?;
            second = next.take().map(|next| next(engine, result));
        }
        second.as_mut()?(engine)
    })
}

pub fn map<T: 'static, U>(mut step: Step<T>, change: impl Fn(T) -> U + 'static) -> Step<U> {
    Box::new(move |engine| step(engine).map(&change))
}

pub fn aggregate<T: Serialize + DeserializeOwned + Clone + 'static>(
    schedule: Schedule,
    tree: &Tree,
    own: T,
    merge: fn(T, T) -> T,
) -> Step<T> {
    let mut aggregation = Aggregation::new(schedule.job, tree, own);
    Box::new(move |engine| {
        aggregation.drive(engine, |all, _, more| *all = merge(all.clone(), more))
    })
}

/// Runs one instance. Gives its output, unless it was stopped, and the busy rounds.
pub fn run<A: Algorithm + 'static>(
    engine: &mut Engine,
    schedule: Schedule,
    create: impl Fn() -> A + 'static,
) -> Step<(Option<A::Output>, u32)> {
    let mut run = Run::new(engine, schedule, Instances::Everywhere(1), move |_| create());
    Box::new(move |engine| {
        let output = run.drive(engine)?.pop().map(|(_, output)| output);
        Some((output.filter(|_| !run.gave_up()), run.rounds()))
    })
}

/// The same schedule, with `by` added to its job number.
pub fn later(schedule: Schedule, by: u16) -> Schedule {
    Schedule { job: Job { id: schedule.job.id.wrapping_add(by), ..schedule.job }, ..schedule }
}
