//! Traffic from ordinary sockets, checked at the far end.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use francis_switch::netns::Netns;
use nix::sys::socket::{setsockopt, sockopt};
use sha2::{Digest, Sha256};
use socket2::{Domain, Socket, Type};

use super::Lab;

const PATIENCE: Duration = Duration::from_secs(60);

/// Two hosts, and the address of the second.
pub struct Route {
    pub from: Netns,
    pub to: Netns,
    pub address: IpAddr,
}

impl Lab {
    pub fn route(&self, from: &str, to: &str, family: &str) -> Route {
        Route {
            from: self.namespace(from),
            to: self.namespace(to),
            address: self.address(to, family),
        }
    }
}

impl Route {
    /// The sending and the receiving end of a connection that uses the congestion control `cc`.
    pub fn tcp(&self, cc: &str) -> (TcpStream, TcpStream) {
        let listener = self.to.run(|| Ok(TcpListener::bind((self.address, 0))?)).unwrap();
        let address = listener.local_addr().unwrap();
        let socket = self
            .from
            .run(|| Ok(Socket::new(Domain::for_address(address), Type::STREAM, None)?))
            .unwrap();
        socket.set_tcp_congestion(cc.as_bytes()).unwrap();
        socket.connect_timeout(&address.into(), PATIENCE).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        let (receiver, _) = listener.accept().unwrap();
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        (socket.into(), receiver)
    }

    pub fn assert_transfer_keeps_its_hash(&self, bytes: usize) {
        assert_hash_survives(self.tcp("reno"), bytes);
    }

    /// Sends 1,250-byte frames `gap` apart while `work` runs, and for a minute at most.
    pub fn under_load(&self, gap: Duration, work: impl FnOnce()) {
        let ((sender, _receiver), start) = (self.udp(), Instant::now());
        let (working, over) = std::sync::mpsc::channel::<()>();
        thread::scope(|scope| {
            scope.spawn(move || {
                while over.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty)
                    && start.elapsed() < PATIENCE
                {
                    send_numbered(&sender, 0..100, 1208, gap);
                }
            });
            // A panic drops it too.
            let _working = working;
            work();
        });
    }

    /// A connected sender, and a receiver with room for all that a test sends.
    pub fn udp(&self) -> (UdpSocket, UdpSocket) {
        let receiver = self.to.run(|| Ok(UdpSocket::bind((self.address, 0))?)).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(128 << 20)).unwrap();
        receiver.set_read_timeout(Some(Duration::from_millis(700))).unwrap();
        let any = if self.address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" };
        let sender = self.from.run(|| Ok(UdpSocket::bind(any.parse::<SocketAddr>()?)?)).unwrap();
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        (sender, receiver)
    }
}

pub fn assert_hash_survives((mut sender, mut receiver): (TcpStream, TcpStream), bytes: usize) {
    let sending = thread::spawn(move || {
        let (mut hash, mut state) = (Sha256::new(), 0x9e37_79b9_7f4a_7c15_u64);
        for _ in 0..bytes / 10_000 {
            let words = [(); 1250].map(|()| {
                state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                state.to_be_bytes()
            });
            hash.update(words.as_flattened());
            sender.write_all(words.as_flattened()).unwrap();
        }
        hash.finalize()
    });
    let mut received = Vec::new();
    receiver.read_to_end(&mut received).unwrap();
    assert_eq!(received.len(), bytes);
    assert_eq!(Sha256::digest(&received), sending.join().unwrap());
}

/// Sends numbered datagrams, `gap` apart. After a stall it does not catch up in a burst.
pub fn send_numbered(
    socket: &UdpSocket,
    numbers: std::ops::Range<u32>,
    size: usize,
    gap: Duration,
) {
    let (mut payload, mut next) = (vec![0; size], Instant::now());
    for number in numbers {
        thread::sleep(next.saturating_duration_since(Instant::now()));
        next = (next + gap).max(Instant::now() - gap);
        payload[..4].copy_from_slice(&number.to_be_bytes());
        // An ICMP error about an earlier datagram may fail this one.
        let _ = socket.send(&payload);
    }
}

/// The numbers that have arrived, in their order, once no more come.
pub fn numbers(socket: &UdpSocket) -> Vec<u32> {
    let mut number = [0; 4];
    std::iter::from_fn(|| socket.recv(&mut number).ok().map(|_| u32::from_be_bytes(number)))
        .collect()
}
