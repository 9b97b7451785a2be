//! Recent answers of the `PREFIXES` and `HOSTS` maps. Asking the kernel costs as much as the rest
//! of the pipeline.

use aya_ebpf::macros::map;
use aya_ebpf::maps::PerCpuArray;
use aya_ebpf::maps::lpm_trie::Key;
use francis_common::ip::Address;
use francis_common::maps::Switch;

use super::maps::{HOSTS, PREFIXES};

const SLOT_BITS: u32 = 8;

#[derive(Clone, Copy)]
enum Table {
    Prefixes,
    Hosts,
}

#[repr(C)]
struct Slot {
    address: Address,
    generation: u64,
    answer: u64,
}

#[map]
static CACHE: PerCpuArray<[Slot; 1 << SLOT_BITS]> = PerCpuArray::with_max_entries(2, 0);

/// The id of the switch that has the subnet of `address`.
#[inline(always)]
pub fn find_prefix(switch: &Switch, address: Address) -> Option<u64> {
    let look_up = |address| PREFIXES.get(Key::new(128, address)).map(|&owner| owner.into());
    cached(switch, Table::Prefixes, address, look_up)
}

/// The word of a `HostEntry`.
#[inline(always)]
pub fn find_host(switch: &Switch, address: Address) -> Option<u64> {
    // SAFETY: the entry is one word, and is copied at once.
    let look_up = |address| unsafe { HOSTS.get(address) }.map(|host| host.0);
    cached(switch, Table::Hosts, address, look_up)
}

/// What `look_up` says of `address`, or said since the tables last changed.
#[inline(always)]
fn cached(
    switch: &Switch,
    table: Table,
    address: Address,
    look_up: impl FnOnce(Address) -> Option<u64>,
) -> Option<u64> {
    let [a, b, c, d] = address.0;
    let index = (a ^ b ^ c ^ d).wrapping_mul(0x9e37_79b1) >> (32 - SLOT_BITS);
    // SAFETY: the value belongs to this CPU, which runs one XDP program at a time.
    let slot = &mut unsafe { &mut *CACHE.get_ptr_mut(table as u32)? }[index as usize];
    // Read before the lookup: a change during it then expires the answer.
    let generation = switch.generation.get();
    let [e, f, g, h] = slot.address.0;
    if slot.generation != generation || (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) != 0 {
        *slot = Slot { address, generation, answer: look_up(address)? };
    }
    Some(slot.answer)
}
