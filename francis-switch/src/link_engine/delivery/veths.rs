//! The workers' veth pairs. They are in a namespace with no name, so the machine never sees them,
//! and they go when the engine does, however that ends.

use anyhow::{Context, Result};
use francis_common::link_engine::MAX_WORKERS;

use super::batch::Batcher;
use crate::dataplane::EnginePlane;
use crate::interface::private::add_private_pair;
use crate::netns::Netns;

/// The index of the first interface. It is above those of the tunnel devices of a new namespace.
const FIRST_INDEX: u32 = 50;

pub struct Veths {
    _space: Netns,
    batchers: Vec<Batcher>,
}

impl Veths {
    pub fn create(plane: &mut EnginePlane, pairs: usize) -> Result<Self> {
        let space = Netns::new()?;
        let mut batcher = |worker: usize| {
            let (near, far) =
                (FIRST_INDEX + 2 * worker as u32, FIRST_INDEX + 2 * worker as u32 + 1);
            add_private_pair([(&format!("near{worker}"), near), (&format!("far{worker}"), far)])?;
            plane.attach(far)?;
            Batcher::open(near, worker, plane.state.clone())
        };
        let batchers = space.run(|| (0..pairs.min(MAX_WORKERS)).map(&mut batcher).collect());
        let batchers = batchers.context("cannot make the link engine's veth pairs")?;
        Ok(Self { _space: space, batchers })
    }

    pub fn take_batcher(&mut self) -> Option<Batcher> {
        self.batchers.pop()
    }
}
