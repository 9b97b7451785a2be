//! The maps. `francis_common::maps` describes their contents.

use aya_ebpf::Global;
use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC};
use aya_ebpf::btf_maps::{self, ArrayOfMaps};
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{
    Array, DevMap, DevMapHash, HashMap, LpmTrie, PerCpuArray, PerfEventArray, RingBuf,
};
use francis_common::Port;
use francis_common::balancer::abi::State;
use francis_common::capture_header::CaptureHeader;
use francis_common::counters::Counters;
use francis_common::detour::Detours;
use francis_common::flowlet::Flowlet;
use francis_common::ip::Address;
use francis_common::link_engine::EngineState;
use francis_common::maps::{
    Cables, FLOW_SLOTS, HostEntry, MAX_HOSTS, MAX_PREFIXES, MAX_SWITCHES, MAX_TAGGED_ROUTES,
    Switch, TaggedRoute,
};
use francis_common::multicast::{EncodedTree, Group, MAX_GROUPS};
use francis_common::p4te::class::ByteCounter;
use francis_common::p4te::sender::Sender;
use francis_common::steering::{self, FlowKey, Split, Steering};

/// Set before loading. On a switch with no hosts, the verifier then skips the code for them.
#[unsafe(no_mangle)]
static HAS_HOSTS: Global<u8> = Global::new(1);

#[inline(always)]
pub fn has_hosts() -> bool {
    HAS_HOSTS.load() != 0
}

#[unsafe(no_mangle)]
static HAS_MULTICAST: Global<u8> = Global::new(1);

#[inline(always)]
pub fn has_multicast() -> bool {
    HAS_MULTICAST.load() != 0
}

/// The number of the `Plugin` in use, or 0.
#[unsafe(no_mangle)]
pub(super) static PLUGIN: Global<u8> = Global::new(0);

/// The fields of a plug-in balancer. With one, the loader adds a slot for traces.
#[map]
pub static PLUGIN_STATE: Array<State> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
pub static SWITCH: Array<Switch> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
pub static CABLES: Array<Cables> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The id of the switch that each subnet hangs on.
#[map]
pub static PREFIXES: LpmTrie<Address, u16> =
    LpmTrie::with_max_entries(MAX_PREFIXES, BPF_F_NO_PREALLOC);

#[map]
pub static HOSTS: HashMap<Address, HostEntry> =
    HashMap::with_max_entries(MAX_HOSTS, BPF_F_NO_PREALLOC);

#[map]
pub static TAGGED: HashMap<u32, TaggedRoute> =
    HashMap::with_max_entries(MAX_TAGGED_ROUTES, BPF_F_NO_PREALLOC);

/// The bytes that routes have given to each port since the daemon last took the entry. The key is
/// the destination switch times 2¹⁶, plus the port.
#[map]
pub static ROUTED: HashMap<u32, u64> = HashMap::with_max_entries(4096, BPF_F_NO_PREALLOC);

/// The id of each flow that a controller steers. One flow may have several keys.
#[map]
pub static FLOWS: HashMap<FlowKey, u32> =
    HashMap::with_max_entries(2 * steering::MAX_FLOWS, BPF_F_NO_PREALLOC);

#[map]
pub static STEERING: HashMap<u32, Steering> =
    HashMap::with_max_entries(steering::MAX_FLOWS, BPF_F_NO_PREALLOC);

/// Keyed as `TAGGED` is: the label rules, and under tag 0 the weights of weighted ECMP.
#[map]
pub static SPLITS: HashMap<u32, Split> =
    HashMap::with_max_entries(steering::MAX_RULES + MAX_SWITCHES as u32, BPF_F_NO_PREALLOC);

/// By destination switch. It is empty unless F10 is on.
#[map]
pub static DETOURS: HashMap<u32, Detours> =
    HashMap::with_max_entries(MAX_SWITCHES as u32, BPF_F_NO_PREALLOC);

#[map]
pub static FLOWLETS: Array<Flowlet> = Array::with_max_entries(FLOW_SLOTS, BPF_F_MMAPABLE);

#[map]
pub static FLOW_BYTES: Array<ByteCounter> = Array::with_max_entries(FLOW_SLOTS, BPF_F_MMAPABLE);

#[map]
pub static SENDERS: Array<Sender> = Array::with_max_entries(FLOW_SLOTS, BPF_F_MMAPABLE);

/// P4TE's events, for the daemon.
#[map]
pub static FEEDBACK: RingBuf = RingBuf::with_byte_size(1 << 16, 0);

#[map]
pub static EGRESS: DevMap = DevMap::with_max_entries(Port::LIMIT as u32, 0);

/// For each port that may send in-band probes, a map that holds its interface twice.
#[btf_map]
pub static PROBE_PAIRS: ArrayOfMaps<btf_maps::DevMap<2>, { Port::LIMIT }> = ArrayOfMaps::new();

/// The host ports that have joined each group, as a `PortSet`.
#[map]
pub static MEMBERS: HashMap<Group, u64> = HashMap::with_max_entries(MAX_GROUPS, BPF_F_NO_PREALLOC);

#[map]
pub static TREES: HashMap<Group, EncodedTree> =
    HashMap::with_max_entries(MAX_GROUPS, BPF_F_NO_PREALLOC);

/// The ends that lead to `recirc_first` and to `recirc_rest`.
#[map]
pub static RECIRC: DevMap = DevMap::with_max_entries(2, 0);

/// For the daemon: ports that have gone quiet, and groups that have a new sender.
#[map]
pub static ALERTS: RingBuf = RingBuf::with_byte_size(1 << 14, 0);

/// Its reader brings the buffers, so they take no memory until then.
#[map]
pub static CAPTURE: PerfEventArray<CaptureHeader> = PerfEventArray::new(0);

/// The frames for the daemon. The loader sets the size of this map and of the next two.
#[map]
pub static PUNTS: RingBuf = RingBuf::with_byte_size(1 << 16, 0);

/// The frames for the link engine. A lab's switches share this map and the next two.
#[map]
pub static INTAKE: RingBuf = RingBuf::with_byte_size(1 << 16, 0);

/// The interfaces that the link engine delivers to, by `Delivery::key`.
#[map]
pub static DELIVERY: DevMapHash = DevMapHash::with_max_entries(1, 0);

#[map]
pub static ENGINE: Array<EngineState> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static COUNTERS: PerCpuArray<Counters> = PerCpuArray::with_max_entries(Port::LIMIT as u32 + 1, 0);

/// Updates this CPU's counters for `port`.
#[inline(always)]
pub fn count(port: Port, update: impl FnOnce(&mut Counters)) {
    if let Some(counters) = COUNTERS.get_ptr_mut(port.0.into()) {
        // SAFETY: the value belongs to this CPU, which runs one XDP program at a time.
        update(unsafe { &mut *counters });
    }
}
