//! Where a switch's ports lead in the tree, and the tables of local rerouting that follow from that.

use francis_common::balance::PortSet;
use francis_common::detour::Detours;
use francis_common::{Port, SwitchId};

use crate::topology::{Position, Shape, Subtree};

/// The neighbour on each port. A port is remembered while its link is dead.
#[derive(Clone, Debug)]
pub struct Neighbours {
    pub shape: Shape,
    pub own: Position,
    by_port: Vec<Option<Position>>,
}

impl Neighbours {
    /// `None` if the tree has no such switch.
    pub fn new(shape: Shape, id: SwitchId) -> Option<Self> {
        Some(Self { shape, own: shape.position(id)?, by_port: Vec::new() })
    }

    /// Takes note that `port` leads to `id`. False if the tree has no such link; it is then not used.
    pub fn learn(&mut self, port: Port, id: SwitchId) -> bool {
        let Self { shape, own, .. } = *self;
        let is_linked = |&far: &Position| {
            shape.parents(own).any(|parent| parent == far)
                || shape.parents(far).any(|parent| parent == own)
        };
        if self.by_port.len() <= port.index() {
            self.by_port.resize(port.index() + 1, None);
        }
        self.by_port[port.index()] = shape.position(id).filter(is_linked);
        self.at(port).is_some()
    }

    pub fn at(&self, port: Port) -> Option<Position> {
        *self.by_port.get(port.index())?
    }

    pub fn all(&self) -> impl Iterator<Item = (Port, Position)> + Clone {
        (0..).map(Port).zip(&self.by_port).filter_map(|(port, far)| Some((port, (*far)?)))
    }

    pub fn is_parent(&self, far: Position) -> bool {
        far.level() > self.own.level()
    }

    /// The ports of the shortest paths to the edge switch `edge`, in a tree with no failure.
    pub fn toward(&self, edge: Subtree) -> impl Iterator<Item = Port> + Clone {
        let is_below = self.shape.contains(self.own.subtree, edge);
        let leads = move |&(_, far): &(Port, Position)| match is_below {
            true => !self.is_parent(far) && self.shape.contains(far.subtree, edge),
            false => self.is_parent(far),
        };
        self.all().filter(leads).map(|(port, _)| port)
    }

    /// `GROUPS` must be at least the tree's. The ports `drained` lead only to the switch at their end.
    pub fn detours<const GROUPS: usize>(
        &self,
        SwitchId(number): SwitchId,
        drained: PortSet,
    ) -> Detours<GROUPS> {
        let (shape, own, edge) = (self.shape, self.own, Subtree { level: 0, number });
        let mut by_group = [PortSet::default(); GROUPS];
        for (port, far) in self.all() {
            let reach = shape.reach(far, edge);
            for (_, ports) in (0..).zip(&mut by_group).filter(|(group, _)| reach >> group & 1 != 0)
            {
                ports.0 |= PortSet::only(port).0;
            }
        }
        // A silent child is taken to be dead as a whole, unless it is the destination itself.
        let loses = match own.level() {
            level if level == 0 || !shape.contains(own.subtree, edge) => 0,
            1 => shape.reach(own, edge),
            level => shape.reach(shape.child(own, shape.around(edge, level - 1)), edge),
        };
        let children = self.all().filter(|&(_, far)| !self.is_parent(far)).map(|(port, _)| port);
        let is_open = |&port: &Port| {
            !drained.contains(port) || self.at(port).is_some_and(|far| far.subtree == edge)
        };
        Detours {
            shortest: self.toward(edge).filter(is_open).collect(),
            children: children.filter(is_open).collect(),
            loses,
            by_group,
        }
    }
}
