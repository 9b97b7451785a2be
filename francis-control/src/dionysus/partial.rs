//! How far a flow can move when its whole move does not fit (Algorithms 3 and 6).

use super::flow_state::FlowState;

/// The rates nearest to the target, using only `usable` subflows for more traffic, and adding at most
/// `room` to each of the flow's links.
pub fn furthest(state: &FlowState, room: Vec<i128>, usable: &[bool]) -> Vec<u64> {
    let subflows = 0..state.subflows.len();
    let (now, target) = (&state.rates, &state.target);
    let rising: Vec<usize> =
        subflows.clone().filter(|&at| usable[at] && now[at] < target[at]).collect();
    let mut falling: Vec<usize> = subflows.filter(|&at| now[at] > target[at]).collect();
    // A subflow that is emptied frees its rules too.
    falling.sort_by_key(|&at| (target[at] > 0, now[at] - target[at]));

    let mut partial = PartialMove { state, rates: now.clone(), room };
    let (total, final_total) = (now.iter().sum::<u64>(), target.iter().sum::<u64>());
    let mut surplus = total.saturating_sub(final_total);
    // Growth frees nothing for others, so only what a limiter holds back comes before the last move.
    let mut held_back = state.demand.saturating_sub(total);
    // The second pass uses the room that the first has made on the flow's own links.
    for _ in 0..2 {
        for &to in &rising {
            for &from in &falling {
                partial.transfer(Some(from), Some(to), u64::MAX);
            }
        }
        for &from in &falling {
            surplus -= partial.transfer(Some(from), None, surplus);
        }
    }
    for &to in &rising {
        held_back -= partial.transfer(None, Some(to), held_back);
    }
    partial.rates
}

struct PartialMove<'a> {
    state: &'a FlowState,
    rates: Vec<u64>,
    room: Vec<i128>,
}

impl PartialMove<'_> {
    /// Moves as much as fits, up to `most`, and returns that. `None` stands for the sender.
    fn transfer(&mut self, from: Option<usize>, to: Option<usize>, most: u64) -> u64 {
        let FlowState { subflows, target, .. } = self.state;
        let gaps = from.into_iter().chain(to).map(|sub| self.rates[sub].abs_diff(target[sub]));
        let wanted = gaps.fold(most, u64::min);
        if wanted == 0 {
            return 0;
        }
        let [old, new] = [from, to].map(|sub| sub.map_or(&[][..], |sub| &subflows[sub].links));
        let room = new.iter().filter(|link| !old.contains(link)).map(|&link| self.room[link]);
        let amount = room.fold(i128::from(wanted), i128::min).max(0);
        old.iter().for_each(|&link| self.room[link] += amount);
        new.iter().for_each(|&link| self.room[link] -= amount);
        let amount = amount as u64;
        from.into_iter().for_each(|sub| self.rates[sub] -= amount);
        to.into_iter().for_each(|sub| self.rates[sub] += amount);
        amount
    }
}
