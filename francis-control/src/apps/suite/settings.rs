//! The budgets that a live switch gives its engine.

use std::time::Duration;

use francis_common::Port;
use serde::{Deserialize, Serialize};

use super::Apps;
use crate::apps::recovery::Recovery;
use crate::apps::routing::policy::Policy;
use crate::config::units::{Memory, Rate};
use crate::engine::{Settings, Synchronizer};

/// The engine's budgets. An unset field has the default in the method of the same name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Budgets {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<Memory>,
    pub synchronizer: Synchronizer,
}

impl Budgets {
    pub fn bandwidth(&self) -> Rate {
        self.bandwidth.unwrap_or(Rate::from_bits_per_second(100_000_000))
    }

    /// The memory budget in bytes. With the default, any fabric's shortest paths fit one batch.
    pub fn memory(&self) -> usize {
        self.memory.map_or(128_000_000, Memory::bytes)
    }

    pub fn settings(&self) -> Settings {
        let rate = self.bandwidth().bits_per_second().unwrap_or(u64::MAX);
        let two_frames = Duration::from_nanos(1_024_000_000_000 / rate);
        let acknowledge_within = Duration::from_millis(3).max(two_frames);
        Settings {
            bandwidth: self.bandwidth(),
            // A timer costs a daemon more than a few short frames cost the link.
            burst: 2560,
            packing: u16::MAX,
            acknowledge_within,
            // A daemon on a busy machine is often that late.
            resend_after: 3 * acknowledge_within,
            pause_after_failure: Duration::from_millis(1),
            pause_after_repair: Duration::from_millis(5),
            radix: Port::LIMIT,
        }
    }

    /// A hash of all the settings that two switches must share to be neighbours.
    pub fn digest(&self, policy: &Policy, apps: &Apps, recovery: &Recovery) -> u64 {
        let words = [self.memory() as u64, self.synchronizer as u64];
        words
            .into_iter()
            .chain(apps.shared())
            .chain(recovery.shared())
            .fold(policy.digest(), |state, word| {
                (state ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
            })
    }
}
