//! Bottom-up tree aggregation (FRANCIS, Table 8): each switch merges its children's values into its
//! own and passes that up. The root's total then comes back down to all.

use francis_common::Port;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Bytes, Engine, Job, Pdu, Tree, put, take};

/// One aggregation. It is asynchronous, and its values may be longer than a frame.
#[derive(Debug)]
pub struct Aggregation<T> {
    job: Job,
    tree: Tree,
    /// The subtree's value so far, or `None` once it has been sent to the parent.
    value: Option<T>,
    awaited: usize,
}

impl<T: Serialize + DeserializeOwned> Aggregation<T> {
    pub fn new(job: Job, tree: &Tree, own: T) -> Self {
        Self { job, tree: tree.clone(), value: Some(own), awaited: tree.children.len() }
    }

    /// Returns the total, once. `merge` adds the value of the subtree beyond a port.
    pub fn drive(
        &mut self,
        engine: &mut Engine,
        mut merge: impl FnMut(&mut T, Port, T),
    ) -> Option<T> {
        while let Some((port, bytes)) = engine.receive(self.job) {
            let Some(value) = take(&mut &bytes[..]) else { continue };
            if self.tree.parent == Some(port) {
                return Some(self.finish(engine, value));
            }
            if let Some(own) = self.value.as_mut().filter(|_| self.tree.children.contains(port)) {
                merge(own, port, value);
                self.awaited = self.awaited.saturating_sub(1);
            }
        }
        let subtotal = self.value.take_if(|_| self.awaited == 0)?;
        let Some(parent) = self.tree.parent else { return Some(self.finish(engine, subtotal)) };
        engine.send(self.job, parent, pdu(&subtotal));
        None
    }

    fn finish(&self, engine: &mut Engine, total: T) -> T {
        if !self.tree.children.is_empty() {
            let pdu = pdu(&total);
            self.tree.children.iter().for_each(|port| engine.send(self.job, port, pdu.clone()));
        }
        engine.close(self.job);
        total
    }
}

fn pdu(value: &impl Serialize) -> Pdu {
    let mut bytes = Bytes::new();
    put(&mut bytes, value);
    Pdu { bytes, messages: 1, is_prompt: false }
}
