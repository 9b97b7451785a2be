//! How a fabric recovers from failures.

use francis_common::SwitchId;
use francis_common::detour::MAX_GROUPS;
use serde::{Deserialize, Serialize};

use crate::apps::f10::Neighbours;
use crate::apps::routing::policy::Policy;
use crate::balancing::Balancer;
use crate::config::plugin::Folder;
use crate::config::text_by_name;
use crate::topology::{Shape, Topology};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    /// Routes are computed afresh, on any topology.
    #[default]
    Francis,
    /// Local rerouting, and then pushback.
    F10,
    /// F10's detours carry traffic until FRANCIS has new routes.
    Both,
    /// Routes are fixed, and a dead port stays in them.
    None,
    /// Loop-free alternates, and then distance vectors.
    Lfa,
    /// A user's own.
    Own(Folder),
}

impl Scheme {
    /// The built-in ones. Neighbours compare their places in this list.
    pub const ALL: [Self; 5] = [Self::Francis, Self::F10, Self::Both, Self::None, Self::Lfa];

    pub fn name(self) -> &'static str {
        match self {
            Self::Francis => "francis",
            Self::F10 => "f10",
            Self::Both => "f10+francis",
            Self::None => "none",
            Self::Lfa => "lfa",
            Self::Own(folder) => folder.path(),
        }
    }

    pub fn is_plugin(self) -> bool {
        matches!(self, Self::Lfa | Self::Own(_))
    }

    pub fn has_f10(self) -> bool {
        matches!(self, Self::F10 | Self::Both)
    }

    pub fn balancer(self) -> Balancer {
        if self.has_f10() { Balancer::Wecmp } else { Balancer::default() }
    }
}

text_by_name!(Scheme, "recovery");

/// The settings of failure recovery. They must be the same on every switch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recovery {
    pub scheme: Scheme,
    /// For F10: the built-in topology that the fabric is cabled and numbered as.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tree: Option<String>,
    /// For F10: false leaves local rerouting on its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pushback: Option<bool>,
}

impl Recovery {
    /// The shape of F10's tree, or `None` if F10 is off.
    pub fn shape(&self) -> Option<Shape> {
        Topology::builtin(self.tree.as_ref().filter(|_| self.scheme.has_f10())?)?.ok()?.shape()
    }

    pub fn check(&self, id: SwitchId, policy: &Policy, lb: Balancer) -> Result<(), String> {
        let scheme = self.scheme;
        if scheme != Scheme::Francis && policy.digest() != Policy::default().digest() {
            return Err(format!(
                "a policy needs the recovery francis, since {scheme} does not follow one"
            ));
        }
        if !scheme.has_f10() {
            return match (lb, self.pushback) {
                (Balancer::Wecmp, _) => {
                    Err("wecmp is F10's balancer, and needs the recovery f10 or f10+francis".into())
                }
                (_, Some(_)) => {
                    Err("pushback can be set only with the recovery f10 or f10+francis".into())
                }
                _ => Ok(()),
            };
        }
        let Some(shape) = self.shape() else {
            return Err(format!(
                "{scheme} needs abfattreeK or fattreeK, since its detours and pushback follow from that \
                 wiring (the recovery francis works on any topology)"
            ));
        };
        if shape.groups() > MAX_GROUPS {
            let groups = shape.groups();
            Err(format!(
                "this tree has {groups} failure groups, and a header has room for {MAX_GROUPS}"
            ))
        } else if Neighbours::new(shape, id).is_none() {
            Err(format!("the tree's switches have the ids 0 to {}", shape.switches() - 1))
        } else {
            Ok(())
        }
    }

    /// The values that all switches must agree on, for the digest of the settings.
    pub(crate) fn shared(&self) -> [u64; 5] {
        let parts = |tree: Shape| [tree.half, tree.top.into(), tree.pods, tree.is_skewed.into()];
        let [a, b, c, d] = self.shape().map(parts).unwrap_or_default();
        let scheme = Scheme::ALL.iter().take_while(|&&it| it != self.scheme).count();
        [scheme, a, b, c, d].map(|word| word as u64)
    }
}
