//! The engine's frames and every application's messages in them. Random bytes would seldom pass
//! for a part of a reaction, so four switches really react and the input damages what they send.

#![no_main]

use std::iter::from_fn;
use std::time::Duration;

use francis_common::{Port, SwitchId};
use francis_control::algorithms::catalogue;
use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Apps, Budgets, Suite};
use francis_control::engine::catalogue::Options;
use francis_control::engine::{Neighbour, Reactor};

const SWITCHES: u16 = 4;
const MAX_STEPS: usize = 300;

/// Which frame, counted from the first that is sent, where in it, and the bytes to write there.
type Damage<'a> = (u16, u8, &'a [u8]);

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Damage>)| {
    let (choice, damages) = input;
    let names: Vec<_> = catalogue().names().collect();
    let mut request = Some(names[usize::from(choice) % names.len()]);
    let mut switches: Vec<_> = (0..SWITCHES).map(switch).collect();
    let (mut now, mut count, mut is_cut) = (Duration::ZERO, 0_u16, false);

    for _ in 0..MAX_STEPS {
        let (mut frames, mut deadlines) = (Vec::new(), Vec::new());
        for (id, switch) in (0..).zip(&mut switches) {
            let send = |port, frame: &[u8]| frames.push((neighbour(id, port), frame.to_vec()));
            deadlines.extend(switch.drive(now, send));
            from_fn(|| switch.poll_milestone()).for_each(drop);
            from_fn(|| switch.application.directory.poll_event()).for_each(drop);
        }
        if !frames.is_empty() {
            now += Duration::from_micros(10);
        } else if !switches.iter().all(Reactor::is_settled) {
            now = deadlines.into_iter().min().unwrap_or(now).max(now);
        } else if let Some(name) = request.take() {
            for at in &mut switches {
                at.application.requests.start(&mut at.engine, name, Options::default()).unwrap();
            }
        } else if !std::mem::replace(&mut is_cut, true) {
            switches[0].handle_link_down(now, Port(0));
            switches[1].handle_link_down(now, Port(1));
        } else {
            break;
        }
        for (to, mut frame) in frames {
            for &(_, offset, bytes) in damages.iter().filter(|damage| damage.0 % 512 == count) {
                let start = usize::from(offset) % frame.len().max(1);
                frame.resize(frame.len().max(start + bytes.len()), 0);
                frame[start..start + bytes.len()].copy_from_slice(bytes);
            }
            count = count.wrapping_add(1);
            let _ = switches[usize::from(to.id.0)].handle_frame(now, to.far_port, &frame);
        }
    }
});

/// The switches form a ring, in which port 0 leads to the next.
fn neighbour(id: u16, port: Port) -> Neighbour {
    let far = (id + if port == Port(0) { 1 } else { SWITCHES - 1 }) % SWITCHES;
    Neighbour { port, id: SwitchId(far), far_port: Port(1 - port.0), latency: 10_000 }
}

fn switch(id: u16) -> Reactor<Suite> {
    let apps = Apps { clock: Some(Default::default()), multicast: Some(Default::default()) };
    let (name, budgets) = (format!("s{id}"), Budgets::default());
    let subnets = vec![format!("10.0.{id}.0/24").parse().unwrap()];
    let mut suite = Suite::new(&name, subnets, &Policy::default(), &budgets, &apps, catalogue());
    if let Some(multicast) = &mut suite.multicast {
        let group = [239, 1, 1, 1].into();
        multicast.set_member(group, id > 1);
        multicast.set_source(group, id == 0);
    }
    let mut reactor = Reactor::new(Duration::ZERO, (SwitchId(id), 1), budgets.settings(), suite);
    for port in [Port(0), Port(1)] {
        reactor.handle_link_up(Duration::ZERO, neighbour(id, port), 1);
    }
    reactor
}
