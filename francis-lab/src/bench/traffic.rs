//! The loads of the benchmark: one iperf3 flow, and a stream of the smallest packets.

use std::net::{IpAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::thread::{available_parallelism, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use aya::Ebpf;
use aya::programs::XdpMode;
use francis_switch::dataplane::{OBJECT, program};
use francis_switch::interface;
use francis_switch::netns::Netns;
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;

use crate::lab::build::in_namespace;
use crate::lab::host::IFINDEX;

const DISCARD: u16 = 9;
/// With its headers, and the check sequence that a real link adds, this makes a frame of 64 bytes.
const SMALLEST_PAYLOAD: usize = 18;

/// Two hosts with a network between them.
pub struct HostPair {
    pub sender: Netns,
    pub receiver: Netns,
    pub from: IpAddr,
    pub to: IpAddr,
}

impl HostPair {
    /// The goodput of one CUBIC flow at its receiver, in bit/s, after a second to get going.
    pub fn tcp_goodput(&self, seconds: u16) -> Result<f64> {
        let server = ["--server", "--one-off", "--json", "--idle-timeout", "10"];
        let mut command = Command::new("iperf3");
        command.args(server).stdout(Stdio::piped());
        let mut server = self.receiver.run(|| Ok(command.spawn()?))?;
        let report = self.run_client(seconds);
        let _ = server.kill();
        server.wait()?;
        // The server's whole intervals: the client also counts what is still in its buffers.
        let report = report?;
        let intervals = report["server_output_json"]["intervals"]
            .as_array()
            .context("iperf3 gave no intervals")?;
        let measured =
            intervals.iter().skip(1).take(seconds.into()).map(|interval| &interval["sum"]);
        let sum = |key: &str| measured.clone().filter_map(|sum| sum[key].as_f64()).sum::<f64>();
        Ok(sum("bytes") * 8.0 / sum("seconds"))
    }

    fn run_client(&self, seconds: u16) -> Result<Value> {
        let mut client = Command::new("iperf3");
        client.args(["--client", &self.to.to_string(), "--time", &(seconds + 1).to_string()]);
        client.args(["--congestion", "cubic", "--json", "--get-server-output"]);
        client.args(["--connect-timeout", "3000"]);
        if available_parallelism()?.get() > 1 {
            // Left alone, the scheduler sometimes puts both ends on one core, which slows that run.
            client.args(["--affinity", "0,1"]);
        }
        let deadline = Instant::now() + Duration::from_secs(5);
        loop {
            let report: Value =
                serde_json::from_slice(&self.sender.run(|| Ok(client.output()?))?.stdout)?;
            match report["error"].as_str() {
                None => return Ok(report),
                // The server may not be listening yet.
                Some(error) if error.contains("refused") && Instant::now() < deadline => {
                    sleep(Duration::from_millis(20))
                }
                Some(error) => bail!("iperf3: {error}"),
            }
        }
    }

    /// How many 64-byte frames arrive each second. One core makes them, carries them through every
    /// hop, and drops them at the receiver's interface.
    pub fn small_packet_rate(&self, seconds: u16) -> Result<f64> {
        let mut ebpf = Ebpf::load(OBJECT)?;
        let sink = program(&mut ebpf, "sink")?;
        sink.load()?;
        self.receiver.run(|| Ok(sink.attach_to_if_index(IFINDEX, XdpMode::Driver)?))?;
        let socket = self.sender.run(|| Ok(UdpSocket::bind((self.from, 0))?))?;
        socket.connect((self.to, DISCARD))?;
        // One call makes a batch of frames, so that the sender costs less than the path.
        setsockopt(&socket, sockopt::UdpGsoSegment, &(SMALLEST_PAYLOAD as i32))?;
        let batch = [0; 64 * SMALLEST_PAYLOAD];
        // Before Linux 6.11, a batch needs checksum offload, which a lab's host does not have.
        let payload =
            if socket.send(&batch).is_ok() { &batch[..] } else { &batch[..SMALLEST_PAYLOAD] };
        if payload.len() < batch.len() {
            setsockopt(&socket, sockopt::UdpGsoSegment, &0)?;
        }

        let (before, start) = (self.received()?, Instant::now());
        while start.elapsed() < Duration::from_secs(seconds.into()) {
            socket.send(payload)?;
        }
        let elapsed = start.elapsed();
        Ok((self.received()? - before) as f64 / elapsed.as_secs_f64())
    }

    fn received(&self) -> Result<u64> {
        let all = in_namespace(&self.receiver, interface::list)?;
        let own = all.iter().find(|interface| interface.index == IFINDEX);
        Ok(own.context("the host has no interface")?.rx_frames)
    }
}
