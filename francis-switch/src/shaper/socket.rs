//! One AF_XDP socket, with its own buffers.

use std::io::Write;
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};
use std::{error::Error, io, thread};

use anyhow::{Context, Result};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

/// The most frames that the kernel sends in one call.
pub const BATCH: usize = 32;
const TX_BUFFERS: u32 = 64;

pub struct XdpSocket {
    tx: TxQueue,
    rx: RxQueue,
    fill: FillQueue,
    completions: CompQueue,
    umem: Umem,
    spare: Vec<FrameDesc>,
    /// Frames in the transmit ring that the kernel may not have looked at yet.
    unsent: bool,
}

impl XdpSocket {
    /// `buffers`, for receiving, must be a power of two.
    pub fn bind(interface: &str, queue: u32, buffers: u32, buffer_size: u32) -> Result<Self> {
        // The kernel frees a dead daemon's queue a little after the daemon has gone.
        let deadline = Instant::now() + Duration::from_secs(5);
        loop {
            match Self::try_bind(interface, queue, buffers, buffer_size) {
                Err(error) if has_errno(&error, libc::EBUSY) && Instant::now() < deadline => {
                    thread::sleep(Duration::from_millis(10));
                }
                result => {
                    return result.with_context(|| {
                        format!("cannot open an AF_XDP socket on queue {queue} of {interface}")
                    });
                }
            }
        }
    }

    fn try_bind(interface: &str, queue: u32, buffers: u32, buffer_size: u32) -> Result<Self> {
        let layout = UmemConfig::builder()
            .frame_size(FrameSize::new(buffer_size)?)
            // Doubled, because the kernel tells us late which entries it has used.
            .fill_queue_size(QueueSize::new(buffers * 2)?)
            .comp_queue_size(QueueSize::new(TX_BUFFERS * 2)?)
            .build()?;
        let (umem, mut all) =
            Umem::new(layout, NonZeroU32::try_from(buffers + TX_BUFFERS)?, false)?;
        let config = SocketConfig::builder()
            .rx_queue_size(QueueSize::new(buffers)?)
            .tx_queue_size(QueueSize::new(TX_BUFFERS * 2)?)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            // Zero-copy would put the card's whole receive ring in our buffers, and then copy
            // every frame that goes direct.
            .bind_flags(BindFlags::XDP_COPY)
            .build();
        // SAFETY: the memory is not shared, and libxdp is told to load no program.
        let (tx, rx, rings) = unsafe { Socket::new(config, &umem, &interface.parse()?, queue) }?;
        let (mut fill, completions) = rings.context("the socket has no fill ring")?;
        let spare = all.split_off(buffers as usize);
        // SAFETY: the buffers are this memory's, and we do not touch them until they come back.
        unsafe { fill.produce(&all) };
        Ok(Self { tx, rx, fill, completions, umem, spare, unsent: false })
    }

    pub fn fd(&self) -> RawFd {
        self.rx.fd().as_raw_fd()
    }

    /// Shows each waiting frame to `visit`, up to one batch, and returns how many there were.
    pub fn receive(&mut self, batch: &mut [FrameDesc], mut visit: impl FnMut(&[u8])) -> usize {
        // SAFETY: the buffers are ours from `consume` until `produce` gives them back.
        unsafe {
            let count = self.rx.consume(batch);
            batch[..count].iter().for_each(|buffer| visit(self.umem.data(buffer).contents()));
            self.fill.produce(&batch[..count])
        }
    }

    pub fn has_room(&self) -> bool {
        !self.spare.is_empty()
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent
    }

    /// Whether the kernel still has frames of ours.
    pub fn is_sending(&self) -> bool {
        self.unfinished() > 0
    }

    /// How many frames of ours the kernel still has.
    pub fn unfinished(&self) -> usize {
        TX_BUFFERS as usize - self.spare.len()
    }

    /// Puts a frame in the transmit ring, if there is room for it.
    pub fn stage(&mut self, frame: &[u8]) -> bool {
        let Some(mut buffer) = self.spare.pop() else { return false };
        // SAFETY: a spare buffer is ours until it is produced, and comes back as a completion.
        let staged = unsafe {
            let mut data = self.umem.data_mut(&mut buffer);
            let mut cursor = data.cursor();
            cursor.set_pos(0);
            cursor.write_all(frame).is_ok() && self.tx.produce_one(&buffer) == 1
        };
        if !staged {
            self.spare.push(buffer);
        }
        self.unsent |= staged;
        staged
    }

    /// Sends what is staged, and returns how many frames the kernel has finished with.
    pub fn flush(&mut self, batch: &mut [FrameDesc]) -> usize {
        let mut waiting = u32::MAX;
        // A call ends early at each frame that the interface refuses. If the interface is down,
        // none makes progress, and the frames wait for a later flush.
        while self.unsent {
            let _ = self.tx.wakeup();
            let before = std::mem::replace(&mut waiting, TX_BUFFERS * 2 - self.tx.nb_free_exact());
            self.unsent = waiting > 0;
            if waiting == before {
                break;
            }
        }
        // SAFETY: completed buffers are ours again.
        let count = unsafe { self.completions.consume(batch) };
        self.spare.extend(&batch[..count]);
        count
    }
}

pub fn has_errno(error: &anyhow::Error, errno: i32) -> bool {
    let os_error =
        |cause: &(dyn Error + 'static)| cause.downcast_ref::<io::Error>()?.raw_os_error();
    error.chain().any(|cause| os_error(cause) == Some(errno))
}
