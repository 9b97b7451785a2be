//! An interface's offloads, speed and counters, through the ethtool ioctl.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

const GET_SETTINGS: u32 = 0x01;
const SET_TX_CHECKSUM: u32 = 0x17;
const GET_STRINGS: u32 = 0x1b;
const GET_STATS: u32 = 0x1d;
const SET_GRO: u32 = 0x2c;
const GET_STRING_COUNT: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
/// More 32-bit blocks than the kernel has features for; it says how many it used.
const MAX_BLOCKS: usize = 8;
/// The kernel's numbers for its sets of names.
const STAT_NAMES: u32 = 1;
const FEATURE_NAMES: u32 = 4;
/// The 32-bit words of one name.
const NAME_WORDS: usize = 8;
/// The kernel writes as many names or counters as it has at that moment, whatever room we give it.
/// This much spare room covers queues that are added between two calls.
const SPARE_ENTRIES: usize = 1 << 15;

/// Makes a veth fit to stand next to XDP.
///
/// XDP never completes a partial checksum, so the sender must. That also turns TSO off, without
/// which queued frames would take another path into the peer than direct ones, and be reordered.
/// A redirect is lost unless the receiving end has a program, or had GRO turned on while it was up.
pub fn suit_xdp(interface: &str) -> Result<()> {
    [[SET_TX_CHECKSUM, 0], [SET_GRO, 0], [SET_GRO, 1]]
        .iter_mut()
        .try_for_each(|command| ioctl(interface, command))
        .with_context(|| format!("cannot set the offloads of {interface}"))
}

/// The offloads that were asked for: per block, the bits that can change and their values.
#[derive(Debug, Serialize, Deserialize)]
pub struct Features(Vec<[u32; 2]>);

impl Features {
    pub fn of(interface: &str) -> Result<Self> {
        let mut command = [0; 2 + 4 * MAX_BLOCKS];
        command[..2].copy_from_slice(&[GET_FEATURES, MAX_BLOCKS as u32]);
        ioctl(interface, &mut command)
            .with_context(|| format!("cannot read the offloads of {interface}"))?;
        let blocks = command[2..].chunks(4).take(command[1] as usize);
        Ok(Self(blocks.map(|block| [block[0], block[1] & block[0]]).collect()))
    }

    pub fn apply(&self, interface: &str) -> Result<()> {
        // An XDP program on a veth's peer takes some bits away, and the kernel refuses to set those.
        let now = Self::of(interface)?;
        ensure!(
            now.0.len() == self.0.len(),
            "the offloads of {interface} were saved by another kernel"
        );
        let blocks = self.0.iter().zip(&now.0).flat_map(|(then, now)| [then[0] & now[0], then[1]]);
        let mut command: Vec<u32> =
            [SET_FEATURES, now.0.len() as u32].into_iter().chain(blocks).collect();
        ioctl(interface, &mut command)
            .with_context(|| format!("cannot change the offloads of {interface}"))
    }
}

/// Turns off the offloads that merge received packets. XDP on an interface does that for the
/// interface itself, but not for those beneath it.
pub fn stop_merging(interface: &str) -> Result<()> {
    let mut features = Features::of(interface)?;
    for (bit, name) in names(interface, FEATURE_NAMES)?.iter().enumerate() {
        if let ("rx-gro" | "rx-gro-hw" | "rx-lro", Some([_, wanted])) =
            (name.as_str(), features.0.get_mut(bit / 32))
        {
            *wanted &= !(1 << (bit % 32));
        }
    }
    features.apply(interface)
}

/// The link's speed in bits per second, if it has carrier and the driver knows it.
pub fn speed(interface: &str) -> Option<u64> {
    let mut command = [0; 11];
    command[0] = GET_SETTINGS;
    ioctl(interface, &mut command).ok()?;
    let megabits = command[3] & 0xffff | command[7] << 16;
    (![0, 0xffff, u32::MAX].contains(&megabits)).then(|| u64::from(megabits) * 1_000_000)
}

/// How many frames XDP has redirected through a veth to its far end.
pub fn redirected_frames(veth: &str) -> Result<u64> {
    let names = names(veth, STAT_NAMES)?;
    let mut command = vec![0; 2 + 2 * (names.len() + SPARE_ENTRIES)];
    command[..2].copy_from_slice(&[GET_STATS, names.len() as u32]);
    ioctl(veth, &mut command).with_context(|| format!("cannot read the counters of {veth}"))?;
    let counters = command[2..].chunks(2).map(|half| u64::from(half[1]) << 32 | u64::from(half[0]));
    let named = names.iter().zip(counters);
    Ok(named.filter(|(name, _)| name.ends_with("_xdp_xmit")).map(|(_, count)| count).sum())
}

fn names(interface: &str, set: u32) -> Result<Vec<String>> {
    let context = || format!("cannot ask the driver of {interface}");
    let mut count = [GET_STRING_COUNT, 0, 1 << set, 0, 0];
    ioctl(interface, &mut count).with_context(context)?;
    let mut command = vec![0; 3 + NAME_WORDS * (count[4] as usize + SPARE_ENTRIES)];
    command[..3].copy_from_slice(&[GET_STRINGS, set, count[4]]);
    ioctl(interface, &mut command).with_context(context)?;
    let name = |words: &[u32]| {
        let bytes = words.iter().flat_map(|word| word.to_ne_bytes());
        bytes.take_while(|&byte| byte != 0).map(char::from).collect()
    };
    Ok(command[3..].chunks(NAME_WORDS).take(command[2] as usize).map(name).collect())
}

/// `command` must be the whole structure that its first word calls for.
fn ioctl(interface: &str, command: &mut [u32]) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: command.as_mut_ptr().cast() },
    };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    // SAFETY: the kernel reads and writes only `request` and the structure in `command`.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL, &mut request) } {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
