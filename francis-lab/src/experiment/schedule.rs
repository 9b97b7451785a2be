//! The TCP flows of one run: when each starts, and which of them are counted.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_control::config::dilation::Dilation;
use francis_control::workload::Flow;

use super::ENDLESS;
use super::Layout;
use super::arrivals::Arrivals;
use super::results::Load;
use super::timing::Timing;

/// A workload's flows at one load. The load is a share of this layout's capacity.
pub struct Draw<'a> {
    pub arrivals: &'a Arrivals,
    pub layout: &'a Layout,
    pub load: Load,
    pub seed: u64,
}

pub struct Schedule {
    /// Sorted by their starts, which count from the beginning of the warm-up.
    pub flows: Vec<Flow>,
    /// The flows that start within the duration.
    pub counted: Range<usize>,
    /// The same flows, in the order in which they are reported.
    pub reported: Vec<usize>,
    pub warmup: Duration,
    /// Endless flows stop after the duration, and all flows after the drain.
    pub duration: Duration,
    pub drain: Duration,
}

impl Schedule {
    /// The flows of `replayed` are reported first and in their own order, and all others by start.
    pub fn new(
        replayed: &[Flow],
        listed: &[Flow],
        draw: Option<Draw<'_>>,
        timing: Timing,
        dilation: Dilation,
    ) -> Result<Self> {
        let (warmup, duration) = (timing.warmup.unwrap_or_default(), timing.duration);
        let drain = timing.drain(dilation);
        let drawn = match draw {
            None => Vec::new(),
            Some(Draw { arrivals, layout, load, seed }) => match timing.warmup {
                None => arrivals.draw(layout, load, seed, duration)?,
                Some(_) => arrivals
                    .draw(layout, load, seed, warmup + duration + drain)
                    .context("with a warm-up, flows arrive until the drain ends")?,
            },
        };
        let later = |flow: &Flow| Flow { start: warmup + flow.start, ..*flow };
        let given = replayed.iter().chain(listed).map(later);
        let mut numbered: Vec<(usize, Flow)> = given.chain(drawn).enumerate().collect();
        numbered.sort_by_key(|(_, flow)| flow.start);
        let before = |time| numbered.partition_point(|(_, flow)| flow.start < time);
        let end = if timing.warmup.is_some() { before(warmup + duration) } else { numbered.len() };
        let counted = before(warmup)..end;
        let mut reported: Vec<usize> = counted.clone().collect();
        reported.sort_by_key(|&index| numbered[index].0.min(replayed.len()));
        let flows = numbered.into_iter().map(|(_, flow)| flow).collect();
        Ok(Self { flows, counted, reported, warmup, duration, drain })
    }

    /// The least time in which the counted flows can finish, and the most that the run may take.
    /// Both include the warm-up.
    pub fn length(&self, layout: &Layout) -> [Duration; 2] {
        let most = self.warmup + self.duration + self.drain;
        let flows = self.flows[self.counted.clone()].iter().filter(|flow| flow.bytes != ENDLESS);
        let least = Duration::try_from_secs_f64(layout.least_seconds(flows)).unwrap_or(most);
        [least.clamp(self.warmup + self.duration, most), most]
    }
}

#[cfg(test)]
mod tests {
    use francis_control::balancing::Balancer;
    use francis_control::workload::Pattern;

    use super::*;
    use crate::commands::options::parse_lab;
    use crate::experiment::arrivals::read_workload;
    use crate::lab::{Plan, TcpSettings, source};

    const SECOND: Duration = Duration::from_secs(1);

    fn flow(ms: u64) -> Flow {
        Flow { start: Duration::from_millis(ms), src: 0, dst: 1, bytes: ms, large: false }
    }

    fn timing(warmup: Option<Duration>) -> Timing {
        Timing { warmup, duration: SECOND, drain: Some(SECOND), interval: None }
    }

    #[test]
    fn a_replayed_list_keeps_its_order_and_starts_after_the_warm_up() {
        let (replayed, listed) = ([30, 10, 20].map(flow), [25, 5].map(flow));
        let schedule =
            Schedule::new(&replayed, &listed, None, timing(Some(SECOND)), Dilation::NONE).unwrap();
        let starts: Vec<_> = schedule.flows.iter().map(|flow| flow.start.as_millis()).collect();
        let reported: Vec<_> =
            schedule.reported.iter().map(|&it| schedule.flows[it].bytes).collect();
        assert_eq!(
            (starts, reported),
            (vec![1005, 1010, 1020, 1025, 1030], vec![30, 10, 20, 5, 25])
        );
    }

    #[test]
    fn the_load_is_on_before_and_after_the_counted_flows_only_with_a_warm_up() {
        let options = parse_lab(&["leafspine"]).unwrap();
        let topology = source::topology("leafspine").unwrap();
        let plan = Plan::of(&topology, &options, Balancer::Ecmp, TcpSettings::default());
        let workload = read_workload("websearch", Default::default()).unwrap();
        let arrivals = &Arrivals { workload, pattern: Pattern::Stride, size_scale: 0.1 };
        let layout = &Layout::of(&plan);
        let schedule = |warmup| {
            let draw = Draw { arrivals, layout, load: Load::Share(0.5), seed: 1 };
            Schedule::new(&[], &[], Some(draw), timing(warmup), Dilation::NONE).unwrap()
        };
        let (plain, warm) = (schedule(None), schedule(Some(SECOND)));
        assert_eq!(plain.counted, 0..plain.flows.len());
        assert_eq!(warm.flows[..warm.counted.start], plain.flows);
        for (index, flow) in warm.flows.iter().enumerate() {
            assert_eq!(warm.counted.contains(&index), flow.start.as_secs() == 1);
        }
        assert!(warm.flows.last().unwrap().start > SECOND * 29 / 10);
    }
}
