//! TCP transfers of random bytes between random hosts, each checked by its hash.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_control::random::Random;
use francis_switch::netns::Netns;
use serde::Serialize;
use sha2::{Digest, Sha256};
use socket2::{Domain, Socket, Type};

use crate::lab::{Node, Plan, addresses};

/// A transfer that makes no progress for this long is stuck. Faults last a few seconds, and TCP's
/// back-off doubles that.
const TIMEOUT: Duration = Duration::from_secs(60);
const HANDSHAKE: Duration = Duration::from_secs(3);
/// Sizes are from 2¹⁰ to 2²³ bytes, with as many in each doubling.
const DOUBLINGS: std::ops::RangeInclusive<u64> = 10..=22;
const CHUNK: usize = 1 << 15;

#[derive(Clone, Default, Serialize)]
pub struct TransferStats {
    pub finished: u64,
    pub bytes: u64,
    pub corrupted: u64,
    /// The number of transfers that got stuck or were reset.
    pub stuck: u64,
    /// The longest that a receiver waited for its next bytes.
    pub longest_pause_s: f64,
    #[serde(skip)]
    pub problems: Vec<String>,
}

pub struct Transfers<'a> {
    pub plan: &'a Plan,
    pub hosts: &'a [Netns],
    /// Half of the transfers are between these hosts, which updates steer.
    pub steered_pairs: &'a [[usize; 2]],
    pub tally: Mutex<TransferStats>,
    pub is_over: AtomicBool,
}

/// The length and the hash of the bytes that one end sent or received.
#[derive(PartialEq)]
struct Checksum {
    bytes: u64,
    hash: [u8; 32],
}

impl Transfers<'_> {
    pub fn tally(&self) -> TransferStats {
        self.tally.lock().map(|tally| tally.clone()).unwrap_or_default()
    }

    /// One transfer after another, until `is_over`.
    pub fn work(&self, mut random: Random) {
        while !self.is_over.load(Ordering::Relaxed) {
            let any = random.sample((0..self.hosts.len()).collect(), 2);
            let steered = self.steered_pairs[random.below(self.steered_pairs.len())];
            let [from, to] = if random.chance(0.5) { steered } else { [any[0], any[1]] };
            let addresses = self.plan.in_use(addresses(Node::Host(to)));
            let address = SocketAddr::new(addresses[random.below(addresses.len())], 0);
            let least = 1 << random.within(&DOUBLINGS);
            let (bytes, seed) = (random.within(&(least..=2 * least)), random.word());

            let result =
                self.connect(from, to, address).and_then(|ends| transfer(ends, bytes, seed));
            let Ok(mut tally) = self.tally.lock() else { return };
            let what =
                format!("{bytes} bytes from {} to {}", self.plan.hosts[from].name, address.ip());
            match result {
                Ok((sent, received, pause)) if sent == received => {
                    (tally.finished, tally.bytes) = (tally.finished + 1, tally.bytes + bytes);
                    tally.longest_pause_s = tally.longest_pause_s.max(pause.as_secs_f64());
                }
                Ok((_, received, _)) => {
                    tally.corrupted += 1;
                    tally
                        .problems
                        .push(format!("{what} arrived as {} other bytes", received.bytes));
                }
                Err(error) => {
                    tally.stuck += 1;
                    tally.problems.push(format!("{what} got stuck: {error:#}"));
                }
            }
        }
    }

    /// Linux gives up a handshake on an ICMP error, so one that meets a fault is tried again.
    fn connect(&self, from: usize, to: usize, address: SocketAddr) -> Result<[TcpStream; 2]> {
        let open = |host: usize| {
            self.hosts[host]
                .run(|| Ok(Socket::new(Domain::for_address(address), Type::STREAM, None)?))
        };
        let attempt = || {
            let (listener, sender) = (open(to)?, open(from)?);
            listener.bind(&address.into())?;
            listener.listen(1)?;
            listener.set_read_timeout(Some(HANDSHAKE))?;
            sender.connect_timeout(&listener.local_addr()?, HANDSHAKE)?;
            anyhow::Ok([sender.into(), listener.accept()?.0.into()])
        };
        let deadline = Instant::now() + TIMEOUT;
        loop {
            match attempt() {
                Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(100)),
                result => return result,
            }
        }
    }
}

/// What was sent, what arrived, and the receiver's longest wait.
fn transfer(
    [sender, receiver]: [TcpStream; 2],
    bytes: u64,
    seed: u64,
) -> Result<(Checksum, Checksum, Duration)> {
    sender.set_write_timeout(Some(TIMEOUT))?;
    receiver.set_read_timeout(Some(TIMEOUT))?;
    thread::scope(|scope| {
        let sent = scope.spawn(|| send(sender, bytes, Random::new(seed)));
        let (received, pause) = receive(receiver)?;
        Ok((sent.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?, received, pause))
    })
}

fn send(mut stream: TcpStream, bytes: u64, mut random: Random) -> io::Result<Checksum> {
    let (mut hash, mut words, mut left) = (Sha256::new(), [[0; 8]; CHUNK / 8], bytes as usize);
    while left > 0 {
        words.fill_with(|| random.word().to_le_bytes());
        let chunk = &words.as_flattened()[..left.min(CHUNK)];
        hash.update(chunk);
        stream.write_all(chunk)?;
        left -= chunk.len();
    }
    Ok(Checksum { bytes, hash: hash.finalize().into() })
}

fn receive(mut stream: TcpStream) -> io::Result<(Checksum, Duration)> {
    let (mut hash, mut chunk, mut bytes, mut pause) =
        (Sha256::new(), [0; CHUNK], 0, Duration::ZERO);
    loop {
        let asked = Instant::now();
        match stream.read(&mut chunk) {
            Ok(0) => return Ok((Checksum { bytes, hash: hash.finalize().into() }, pause)),
            Ok(count) => {
                hash.update(&chunk[..count]);
                (bytes, pause) = (bytes + count as u64, pause.max(asked.elapsed()));
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(io::Error::other(format!("nothing came after byte {bytes}")));
            }
            Err(error) => return Err(error),
        }
    }
}
