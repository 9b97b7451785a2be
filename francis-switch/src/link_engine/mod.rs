//! The link engine, which carries every frame that cannot leave at once. A lab has one for all its
//! switches, and a stand-alone switch has its own.
//!
//! XDP copies such a frame to a ring buffer. The engine keeps all ports' events in the order of the
//! model's time, and at each it runs the next switch's pipeline with that time as "now". So queues
//! are exact however late the engine runs, and only the last step, to a real interface, can be late.

mod client;
mod delivery;
mod events;
mod messages;
mod model;
mod node;
mod order;
mod overtaking;
mod packet;
mod probing;
mod scheduler;
mod server;
mod sleep;
mod threads;

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;

pub use self::client::Client;
use self::delivery::{Delivery, Veths};
pub use self::messages::{Join, Message};
use self::model::Model;
pub use self::node::Wiring;
use self::server::{Inbox, Server};
use self::sleep::Sleeper;
use self::threads::spawn;
use crate::dataplane::{EnginePlane, SharedMaps};
use crate::{rpc, time};

/// How soon to look again for what the kernel has yet to finish, in nanoseconds.
const RETRY: u64 = 50_000;

/// Runs a lab's engine for ever. Daemons reach it through the socket in `directory`.
pub fn run_in_lab(
    directory: &Path,
    maps: &SharedMaps<'_>,
    wiring: Wiring,
    tolerance: Duration,
) -> Result<()> {
    let mut plane = EnginePlane::load(maps)?;
    let veths = Veths::create(&mut plane, thread::available_parallelism()?.get())?;
    let server = Server::in_lab(wiring)?;
    let engine = Engine::new(plane, Some(veths), &server, tolerance)?;
    let listener = rpc::bind(directory)?;
    spawn("listener", move || {
        for stream in listener.incoming() {
            // A daemon whose connection fails tries again.
            if let Err(error) = stream.and_then(|stream| server.serve(stream)) {
                tracing::error!("cannot take a daemon's connection: {error}");
                thread::sleep(Duration::from_millis(50));
            }
        }
    })?;
    engine.run()
}

/// Starts a stand-alone switch's engine on threads of this process, which last until it ends.
pub fn start_alone(mut plane: EnginePlane, tolerance: Duration) -> Result<Client> {
    // One more pair is for the frames that test whether a port takes redirects.
    let mut veths = Veths::create(&mut plane, thread::available_parallelism()?.get() + 1)
        .inspect_err(|error| tracing::warn!("{error:#}; frames to veths will take a slower way"))
        .ok();
    let server = Server::alone(veths.as_mut().and_then(Veths::take_batcher))?;
    let engine = Engine::new(plane, veths, &server, tolerance)?;
    let (near, far) = UnixStream::pair()?;
    server.serve(far)?;
    spawn("link-engine", || engine.run())?;
    Client::over(near)
}

struct Engine {
    plane: EnginePlane,
    inbox: Arc<Inbox>,
    model: Model,
    delivery: Delivery,
    sleeper: Sleeper,
}

impl Engine {
    fn new(
        plane: EnginePlane,
        veths: Option<Veths>,
        server: &Server,
        tolerance: Duration,
    ) -> Result<Self> {
        let tick = time::nanos(tolerance);
        let (delivery, sleeper) = (Delivery::start(veths, tick)?, Sleeper::new(tick));
        Ok(Self { plane, inbox: server.inbox(), model: Model::default(), delivery, sleeper })
    }

    fn run(self) -> ! {
        let Self { mut plane, inbox, mut model, mut delivery, mut sleeper } = self;
        if let Err(error) = time::set_realtime_priority(time::ThreadPriority::LinkEngine) {
            tracing::warn!("{error:#}");
        }
        loop {
            // Read first, so that every frame from before this time is in the ring buffer.
            let now = time::now();
            inbox.apply(&mut model, now);
            let (taken, has_all) = plane.take_frames(|meta, frame| model.take(now, meta, frame));
            let handled = model.run_until(now);
            let is_sending = delivery.send(model.outgoing()) | model.send_on_sockets();
            if has_all {
                plane.state.caught_up_to.0.set(now);
            }
            let retry = (is_sending || model.is_blocked()).then(|| time::now() + RETRY);
            let wake = model.next_event().into_iter().chain(retry).min();
            if has_all {
                sleeper.sleep(wake, taken + handled > 0, &plane, &inbox.doorbell);
            } else {
                // The writer may need this CPU to finish its frame.
                thread::sleep(Duration::from_nanos(RETRY / 4));
            }
        }
    }
}
