//! The engine's end of the daemons' connections. Each has a thread, which does all that is slow, such
//! as opening and closing maps and sockets, so that the main thread never waits for it.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, PoisonError, mpsc};

use anyhow::{Context, Result};
use francis_common::SwitchId;
use francis_common::link_engine::Delivery;
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::delivery::{Batcher, TxQueue};
use super::messages::{Answer, Message};
use super::model::Model;
use super::node::{Node, Wiring};
use super::threads::spawn;
use crate::time;

type Change = Box<dyn FnOnce(&mut Model, u64) + Send>;

/// The changes that wait for the main thread. This is no channel, since those spin while the sender
/// is midway, and the main thread, which outranks the sender, would never let it finish.
pub struct Inbox {
    changes: Mutex<Vec<Change>>,
    pub doorbell: EventFd,
}

impl Inbox {
    pub fn apply(&self, model: &mut Model, now: u64) {
        // If a sender has the lock, it rings the doorbell afterwards.
        let waiting = self.changes.try_lock().map(|mut changes| std::mem::take(&mut *changes));
        waiting.into_iter().flatten().for_each(|change| change(model, now));
    }

    /// Runs `change` on the main thread, and returns its result.
    fn call<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Model, u64) -> T + Send + 'static,
    ) -> Result<T> {
        let (sender, result) = mpsc::channel();
        let change = Box::new(move |model: &mut Model, now| drop(sender.send(change(model, now))));
        self.changes.lock().unwrap_or_else(PoisonError::into_inner).push(change);
        self.doorbell.write(1)?;
        Ok(result.recv()?)
    }
}

#[derive(Clone)]
pub struct Server {
    inbox: Arc<Inbox>,
    /// `None` for a stand-alone switch, whose ports all lead to real interfaces.
    wiring: Option<Arc<Wiring>>,
    tester: Arc<Mutex<Option<Batcher>>>,
}

/// Tells one connection's switch from a later one with the same id.
#[derive(Clone, Copy)]
struct Member {
    id: SwitchId,
    incarnation: u64,
}

impl Server {
    pub fn in_lab(wiring: Wiring) -> Result<Self> {
        Ok(Self { wiring: Some(Arc::new(wiring)), ..Self::alone(None)? })
    }

    /// `tester` sends the frames of [`Message::Redirect`]. With none, no frame is ever redirected.
    pub fn alone(tester: Option<Batcher>) -> Result<Self> {
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let inbox = Arc::new(Inbox { changes: Mutex::default(), doorbell });
        Ok(Self { inbox, wiring: None, tester: Arc::new(Mutex::new(tester)) })
    }

    pub fn inbox(&self) -> Arc<Inbox> {
        self.inbox.clone()
    }

    pub fn serve(&self, stream: UnixStream) -> io::Result<()> {
        let server = self.clone();
        spawn("connection", move || {
            // A dead daemon's switch must stop at once, however busy the machine is.
            let _ = time::set_realtime_priority(time::ThreadPriority::Daemon);
            let mut member = None;
            for line in BufReader::new(&stream).lines().map_while(Result::ok) {
                let answer: Answer =
                    server.obey(&line, &mut member).map_err(|error| format!("{error:#}"));
                let line = serde_json::json!(answer).to_string() + "\n";
                // If the daemon has gone, the next read says so.
                let _ = (&stream).write_all(line.as_bytes());
            }
            if let Some(Member { id, incarnation }) = member {
                let _ = server.inbox.call(move |model, _| model.remove(id, incarnation));
            }
        })
    }

    fn obey(&self, line: &str, member: &mut Option<Member>) -> Result<()> {
        let id = member.map(|member| member.id).context("the switch has not joined");
        let mut tester = self.tester.lock().unwrap_or_else(PoisonError::into_inner);
        let can_redirect = tester.is_some();
        let message = serde_json::from_str(line)?;
        if let (Message::Redirect { port, frame }, Ok(id)) = (&message, &id) {
            let tester = tester.as_mut().context("the engine has no veths")?;
            return tester.send_now(Delivery::key(*id, *port), frame);
        }
        drop(tester);
        match message {
            Message::Join(join) => {
                let node = Node::open(&join, self.wiring.as_deref())?;
                *member = Some(Member { id: join.id, incarnation: node.incarnation });
                self.inbox.call(move |model, now| model.add(now, node)).map(drop)
            }
            Message::SetLink { port, settings, reverse } => {
                let id = id?;
                let change = move |model: &mut Model, _| {
                    model.node(id).map(|node| node.set_link(port, settings, reverse))
                };
                self.inbox.call(change).map(drop)
            }
            Message::SetInterface { port, name, is_host_veth } => {
                let (id, tx_queue) = (id?, TxQueue::open(&name, port)?);
                let redirects = is_host_veth && can_redirect;
                let change = move |model: &mut Model, _| {
                    model.node(id).and_then(|node| node.set_interface(port, tx_queue, redirects))
                };
                self.inbox.call(change).map(drop)
            }
            Message::Redirect { .. } => id.map(drop),
        }
    }
}
