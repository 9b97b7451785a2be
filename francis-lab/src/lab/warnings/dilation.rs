//! The hosts' timers that a dilated lab cannot slow down, where they change a result.

use std::time::Duration;

use francis_control::config::units::Delay;

use super::Warning;
use crate::lab::{Plan, tcp};

/// Linux sends a SYN again after this time of the wall clock.
const SYN_TIMEOUT: Duration = Duration::from_secs(1);

/// `cc` is the congestion control of the lab's TCP traffic.
pub fn of_tcp(plan: &Plan, cc: &str, is_rto_given: bool) -> Vec<Warning> {
    let (dilation, mut warnings) = (plan.dilation, Vec::new());
    if dilation.is_none() {
        return warnings;
    }
    let mut warn = |setting: &str, text| warnings.push(Warning { setting: setting.into(), text });
    if !["reno", "dctcp"].contains(&cc) {
        let claim = if ["cubic", "bbr"].contains(&cc) { "grows" } else { "may grow" };
        warn(
            cc,
            format!(
                "{claim} its window by the wall clock, so in the network's time it can act up to \
                 {dilation} times too fast (reno and dctcp follow the round trip: choose one with --cc)"
            ),
        );
    }
    if let Some(used) = plan.tcp.rto_min.filter(|it| !is_rto_given && it.0 < tcp::USUAL_RTO_MIN) {
        warn(
            "TCP's shortest retransmission timeout",
            format!(
                "is {used} and not the usual 200ms, since Linux waits for 120 s of the wall clock at \
                 most. Each timeout takes that long to run (choose a shorter one with --rto-min)"
            ),
        );
    }
    let longest = dilation.to_wall(plan.round_trip.0 + longest_queue(plan));
    if longest > SYN_TIMEOUT {
        warn(
            "a round trip through a full queue",
            format!(
                "takes {:.1} s of the wall clock, but Linux sends a SYN again after {}. So some \
                 flows may start as if they had lost one (use a smaller --dilate or --buffer)",
                longest.as_secs_f64(),
                Delay(SYN_TIMEOUT)
            ),
        );
    }
    warnings
}

fn longest_queue(plan: &Plan) -> Duration {
    let ports = (0..plan.switches.len()).flat_map(|switch| plan.ports(switch));
    let seconds = ports.map(|port| plan.outgoing(port)).filter_map(|link| {
        let bits = 8 * u64::from(link.buffer.packets()) * link.full_frame();
        Some(bits as f64 / link.rate.bits_per_second()? as f64)
    });
    Duration::from_secs_f64(seconds.fold(0.0, f64::max))
}
