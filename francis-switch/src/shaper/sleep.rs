//! How the shaper waits. Wake-ups are most of its cost, so while it is busy it wakes only on a grid
//! that all switches of a machine share, and ignores arrivals when it will soon wake anyway.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::ptr;
use std::time::Duration;

use anyhow::Result;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

use crate::time;

pub struct Sleeper {
    epoll: Epoll,
    tick: u64,
}

impl Sleeper {
    /// Also returns an eventfd, the doorbell, with which another thread can wake this one.
    pub fn new(sockets: impl Iterator<Item = RawFd>, tick: u64) -> Result<(Self, EventFd)> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        // Edge-triggered, so that the doorbell need never be read.
        epoll
            .add(doorbell.as_fd(), EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0))?;
        let sleeper = Self { epoll, tick };
        sockets.into_iter().try_for_each(|socket| sleeper.add(socket))?;
        Ok((sleeper, doorbell))
    }

    /// Watches a socket until it is closed.
    pub fn add(&self, socket: RawFd) -> Result<()> {
        // SAFETY: the caller's socket is open during this call.
        let socket = unsafe { BorrowedFd::borrow_raw(socket) };
        Ok(self.epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0))?)
    }

    /// Sleeps until `due` or the grid point after it, or until there is something to read.
    pub fn sleep(&self, due: Option<u64>, last_sent: u64) {
        let now = time::now();
        let round = |due: u64| {
            if due < last_sent + 2 * self.tick { due.next_multiple_of(self.tick) } else { due }
        };
        let wake = due.map(|due| round(due).max(now));
        let timespec = |nanos| TimeSpec::from_duration(Duration::from_nanos(nanos));
        match wake {
            Some(wake) if wake == now => {}
            Some(wake) if wake - now <= 2 * self.tick => {
                let absolute = ClockNanosleepFlags::TIMER_ABSTIME;
                let _ = clock_nanosleep(ClockId::CLOCK_MONOTONIC, absolute, &timespec(wake));
            }
            _ => self.watch(wake.map(|wake| timespec(wake - now))),
        }
    }

    /// `epoll_pwait2`, for its timeout in nanoseconds. An early return does no harm.
    fn watch(&self, timeout: Option<TimeSpec>) {
        let mut events = [EpollEvent::empty(); 8];
        let timeout =
            timeout.as_ref().map_or(ptr::null(), |timeout| ptr::from_ref(timeout.as_ref()));
        let (epoll, no_signals) = (self.epoll.0.as_raw_fd(), ptr::null::<libc::sigset_t>());
        // SAFETY: `events` has room for the count given, and the other pointers are live or null.
        unsafe {
            let events = (events.as_mut_ptr(), events.len());
            libc::syscall(
                libc::SYS_epoll_pwait2,
                epoll,
                events.0,
                events.1,
                timeout,
                no_signals,
                0usize,
            );
        }
    }
}
