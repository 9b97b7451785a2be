//! The settings of a link's queue that no packet would meet.

use francis_control::config::link::{LinkOverrides, LinkSettings};
use francis_control::config::units::{Ecn, Rate};

use super::Warning;

pub(super) const NO_QUEUE: &str = "an unlimited link has no queue";

pub(super) fn has_queue(link: &LinkSettings) -> bool {
    link.rate != Rate::UNLIMITED
}

/// Why the link's buffer is too small for its ECN threshold, if it is. A packet is marked if more
/// than the threshold waits ahead of it, and it needs a place in the buffer itself.
pub(super) fn drops_before_marking(link: &LinkSettings) -> Option<String> {
    let (threshold, buffer) = (link.ecn.threshold(link.buffer)?, link.buffer.packets());
    (threshold + 1 >= buffer).then(|| {
        format!(
            "a buffer of {buffer} drops packets before more than {threshold} wait ahead of one, \
             so none is marked"
        )
    })
}

pub(super) fn can_mark(link: &LinkSettings) -> bool {
    has_queue(link) && link.ecn != Ecn::Off && drops_before_marking(link).is_none()
}

/// For `link set`. `link` is as it is after the change.
pub fn of_change(change: &LinkOverrides, link: &LinkSettings) -> Vec<Warning> {
    let is_ecn_given = change.ecn.is_some_and(|ecn| ecn != Ecn::Off);
    if !has_queue(link) {
        let given = [("--buffer", change.buffer.is_some()), ("--ecn", is_ecn_given)];
        let given = given.into_iter().filter(|&(_, is_given)| is_given);
        return given.map(|(option, _)| Warning::no_effect(option, NO_QUEUE)).collect();
    }
    let setting = match link.ecn {
        _ if is_ecn_given => "--ecn",
        Ecn::Packets(_) if change.buffer.is_some() => "the link's ecn",
        _ => return Vec::new(),
    };
    drops_before_marking(link).map(|why| Warning::no_effect(setting, why)).into_iter().collect()
}
