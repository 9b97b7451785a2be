//! Words the mistakes that discovery finds, each only once.

use std::collections::BTreeSet;

use francis_common::{Port, SwitchId};
use ipnet::IpNet;

use super::Output;

/// After this many, more would not help the operator.
const MAX_CONFLICTS: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Conflicts {
    said: BTreeSet<String>,
}

impl Conflicts {
    pub fn looped(&mut self, a: Port, b: Port) -> Option<Output> {
        let (a, b) = (a.min(b), a.max(b));
        self.say(format!("port {a} is cabled to port {b} of this same switch; the link is unused"))
    }

    pub fn same_id(&mut self, id: SwitchId, name: &str) -> Option<Output> {
        self.say(format!("switch {name:?} also has id {id}; give each switch its own id"))
    }

    pub fn same_prefix(
        &mut self,
        prefix: IpNet,
        (owner, owner_name): (SwitchId, &str),
        (rival, rival_name): (SwitchId, &str),
    ) -> Option<Output> {
        self.say(format!(
            "{prefix} is announced by both {owner_name:?} (id {owner}) and {rival_name:?} \
             (id {rival}); the lowest id gets the traffic until one gives it up"
        ))
    }

    fn say(&mut self, text: String) -> Option<Output> {
        (self.said.len() < MAX_CONFLICTS && self.said.insert(text.clone()))
            .then_some(Output::Conflict(text))
    }
}
