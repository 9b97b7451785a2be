//! P4TE's control plane: moving ports between routing groups (section 4.2.2, Algorithm 3).

use std::collections::BTreeMap;

use francis_common::Port;
use francis_common::p4te::meter::Colour;
use francis_common::p4te::monitor::DEPTH_RANGES;

/// Names one of the two tables of upward routing groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    QueueDepth,
    Utilisation,
}

/// A port's move to another routing group. Groups are numbered from 0, the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Move {
    pub metric: Metric,
    pub port: Port,
    pub from: usize,
    pub to: usize,
}

/// The routing group of each port in both tables. Every port starts in the best group.
#[derive(Debug, Default)]
pub struct Priorities {
    /// The ports that are not in the best group.
    demoted: BTreeMap<(Metric, Port), usize>,
}

impl Priorities {
    /// Takes a port's latest report. `depth` and `delta` are in any one unit. A report states values
    /// and not changes, so the next one makes up for any that was lost.
    pub fn handle_report(
        &mut self,
        port: Port,
        depth: u64,
        delta: u64,
        colour: Colour,
    ) -> impl Iterator<Item = Move> + use<> {
        // The ranges are [0, Δ], (Δ, 2Δ], (2Δ, 3Δ] and the rest.
        let range = (depth.saturating_sub(1) / delta.max(1)).min(DEPTH_RANGES as u64 - 1);
        let groups = [(Metric::QueueDepth, range as usize), (Metric::Utilisation, colour as usize)];
        let moves = groups.map(|(metric, to)| {
            let from = if to == 0 {
                self.demoted.remove(&(metric, port))
            } else {
                self.demoted.insert((metric, port), to)
            };
            Move { metric, port, from: from.unwrap_or(0), to }
        });
        moves.into_iter().filter(|step| step.from != step.to)
    }

    /// Whether all ports are in the best groups, so that falling idle could change nothing.
    pub fn is_at_rest(&self) -> bool {
        self.demoted.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depths_fall_into_the_ranges_of_the_papers_evaluation() {
        let group = |depth| {
            Priorities::default()
                .handle_report(Port(1), depth, 2, Colour::Green)
                .next()
                .map_or(0, |step| step.to)
        };
        assert_eq!([0, 2, 3, 4, 5, 6, 7, 900].map(group), [0, 0, 1, 1, 2, 2, 3, 3]);
    }

    #[test]
    fn a_port_moves_only_in_the_table_whose_metric_changed() {
        let (mut priorities, port) = (Priorities::default(), Port(3));
        assert_eq!(priorities.handle_report(port, 40, 10, Colour::Yellow).count(), 2);
        let moves: Vec<Move> = priorities.handle_report(port, 35, 10, Colour::Red).collect();
        assert_eq!(moves, [Move { metric: Metric::Utilisation, port, from: 1, to: 2 }]);
        assert!(!priorities.is_at_rest());
        assert_eq!(priorities.handle_report(port, 0, 10, Colour::Green).count(), 2);
        assert!(priorities.is_at_rest());
    }
}
