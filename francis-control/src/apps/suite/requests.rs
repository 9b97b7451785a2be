//! Algorithms that a user asks for. The flooding tree's root numbers each request and passes it down.
//! A new reaction voids the one under way, and the user asks again.

use serde::{Deserialize, Serialize};

use crate::engine::catalogue::{Catalogue, Execution, JOBS, Options, Outcome};
use crate::engine::{Application, Bytes, Engine, Job, Pdu, Reaction, put, take};

const JOB: Job = Job { id: 2, priority: 0 };
const FIRST_JOB: u16 = 1024;
/// The most requests in one reaction, as limited by the job numbers.
const MAX_REQUESTS: u16 = (u16::MAX - FIRST_JOB) / JOBS;

/// Identifies one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RequestId {
    pub reaction: Reaction,
    number: u16,
}

pub struct Requests {
    catalogue: Catalogue,
    memory: usize,
    /// The latest request. It has no execution at a switch that lacks its algorithm.
    current: Option<(RequestId, Option<Execution>)>,
}

impl Requests {
    pub fn new(catalogue: Catalogue, memory: usize) -> Self {
        Self { catalogue, memory, current: None }
    }

    /// Starts a request. Only the root can, while no other runs. `Ok(None)` means "try again soon".
    pub fn start(
        &mut self,
        engine: &mut Engine,
        name: &str,
        options: Options,
    ) -> Result<Option<RequestId>, String> {
        self.catalogue.find(name)?;
        let number = self.current.as_ref().map_or(0, |(id, _)| id.number + 1);
        if number >= MAX_REQUESTS {
            engine.react_at(std::time::Duration::ZERO);
        }
        let is_root = engine.tree().is_some_and(|tree| tree.parent.is_none());
        let is_free = self.current.is_none() || self.outcome().is_some();
        Ok((is_root && is_free && number < MAX_REQUESTS)
            .then(|| self.join(engine, (number, name, options))))
    }

    pub fn current_id(&self) -> Option<RequestId> {
        self.current.as_ref().map(|(id, _)| *id)
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        self.current.as_ref()?.1.as_ref()?.outcome()
    }

    fn join(&mut self, engine: &mut Engine, request: (u16, &str, Options)) -> RequestId {
        let mut bytes = Bytes::new();
        put(&mut bytes, &request);
        for child in engine.tree().cloned().unwrap_or_default().children.iter() {
            engine.send(JOB, child, Pdu { bytes: bytes.clone(), ..Pdu::default() });
        }
        let (number, name, options) = request;
        let job = Job { id: FIRST_JOB + number % MAX_REQUESTS * JOBS, ..JOB };
        let entry = self.catalogue.find(name).ok();
        let id = RequestId { reaction: engine.reaction(), number };
        self.current =
            Some((id, entry.map(|entry| Execution::new(entry, options, job, self.memory))));
        id
    }
}

impl Application for Requests {
    fn begin(&mut self, _: &mut Engine) {
        self.current = None;
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        // The last one is finished first: its end may be in the same frame as the next one's start.
        loop {
            let execution = self.current.as_mut().and_then(|(_, execution)| execution.as_mut());
            let is_free = execution.is_none_or(|execution| execution.drive(engine));
            let next = (is_free && engine.tree().is_some()).then(|| engine.receive(JOB)).flatten();
            let Some((_, bytes)) = next else { return is_free };
            if let Some(request) = take(&mut &bytes[..]) {
                self.join(engine, request);
            }
        }
    }
}
