//! An AF_XDP socket that only sends.

use std::io::Write;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};
use std::{error::Error, io, thread};

use anyhow::{Context, Result};
use xsk_rs::config::{BindFlags, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

const TX_BUFFERS: u32 = 64;

pub struct XdpSocket {
    tx: TxQueue,
    completions: CompQueue,
    /// The library makes these too.
    _receiving: (RxQueue, FillQueue),
    umem: Umem,
    spare: Vec<FrameDesc>,
    /// Frames in the transmit ring that the kernel may not have looked at yet.
    unsent: bool,
}

impl XdpSocket {
    pub fn bind(interface: &str) -> Result<Self> {
        // The kernel frees a dead daemon's queue a little after the daemon has gone.
        let deadline = Instant::now() + Duration::from_secs(5);
        loop {
            match Self::try_bind(interface) {
                Err(error) if has_errno(&error, libc::EBUSY) && Instant::now() < deadline => {
                    thread::sleep(Duration::from_millis(10));
                }
                result => {
                    return result
                        .with_context(|| format!("cannot open an AF_XDP socket on {interface}"));
                }
            }
        }
    }

    fn try_bind(interface: &str) -> Result<Self> {
        // Doubled, because the kernel tells us late which entries it has used.
        let ring = QueueSize::new(TX_BUFFERS * 2)?;
        let layout = UmemConfig::builder().fill_queue_size(ring).comp_queue_size(ring).build()?;
        let (umem, spare) = Umem::new(layout, NonZeroU32::try_from(TX_BUFFERS)?, false)?;
        let config = SocketConfig::builder()
            .rx_queue_size(ring)
            .tx_queue_size(ring)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            // Zero-copy would put the card's whole receive ring in our buffers, and then copy
            // every frame that goes direct.
            .bind_flags(BindFlags::XDP_COPY)
            .build();
        // SAFETY: the memory is not shared, and libxdp is told to load no program.
        let (tx, rx, rings) = unsafe { Socket::new(config, &umem, &interface.parse()?, 0) }?;
        let (fill, completions) = rings.context("the socket has no completion ring")?;
        Ok(Self { tx, completions, _receiving: (rx, fill), umem, spare, unsent: false })
    }

    pub fn has_room(&self) -> bool {
        !self.spare.is_empty()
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
    pub fn flush(&mut self) -> usize {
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
        let mut batch = [FrameDesc::default(); TX_BUFFERS as usize];
        // SAFETY: completed buffers are ours again.
        let count = unsafe { self.completions.consume(&mut batch) };
        self.spare.extend(&batch[..count]);
        count
    }
}

fn has_errno(error: &anyhow::Error, errno: i32) -> bool {
    let os_error =
        |cause: &(dyn Error + 'static)| cause.downcast_ref::<io::Error>()?.raw_os_error();
    error.chain().any(|cause| os_error(cause) == Some(errno))
}
