//! The maps of the switch whose pipeline is running, behind the methods that the kernel's have.

use core::borrow::Borrow;
use core::cell::Cell;
use core::marker::PhantomData;
use core::ptr;

use francis_common::balancer::abi::{Run, State};
use francis_common::detour::Detours;
use francis_common::flowlet::Flowlet;
use francis_common::maps::{Cables, FLOW_SLOTS, Switch, TaggedRoute};
use francis_common::metadata::Metadata;
use francis_common::multicast::{EncodedTree, Group};
use francis_common::p4te::class::ByteCounter;
use francis_common::p4te::sender::Sender;
use francis_common::steering::{FlowKey, Split, Steering};

/// The maps that cannot be mapped into memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Table {
    Prefixes,
    Hosts,
    Tagged,
    Flows,
    Steering,
    Splits,
    Detours,
    Members,
    Trees,
}

impl Table {
    /// Each table, in order, with the name of its map.
    pub const ALL: [(Self, &str); 9] = [
        (Self::Prefixes, "PREFIXES"),
        (Self::Hosts, "HOSTS"),
        (Self::Tagged, "TAGGED"),
        (Self::Flows, "FLOWS"),
        (Self::Steering, "STEERING"),
        (Self::Splits, "SPLITS"),
        (Self::Detours, "DETOURS"),
        (Self::Members, "MEMBERS"),
        (Self::Trees, "TREES"),
    ];
}

/// What the pipeline can reach only through system calls.
///
/// # Safety
///
/// [`Self::look_up`] must return the map's whole value, aligned to 8 bytes. It must be writable, and
/// stay in place until the pipeline returns.
pub unsafe trait Kernel {
    fn look_up(&self, table: Table, key: &[u8]) -> Option<*mut u8>;

    /// Adds to an entry of `ROUTED`. Returns false if the map is full.
    fn add_routed(&self, key: u32, bytes: u64) -> bool;

    /// Runs the `relay` program. Returns false if the reader's buffer had no room.
    fn relay(&self, meta: Metadata, bytes: &[u8]) -> bool;
}

/// One switch's state, which is the same memory that its XDP program uses.
pub struct Maps<'a> {
    pub switch: &'a Switch,
    pub cables: &'a Cables,
    pub flowlets: &'a [Flowlet; FLOW_SLOTS as usize],
    pub flow_bytes: &'a [ByteCounter; FLOW_SLOTS as usize],
    pub senders: &'a [Sender; FLOW_SLOTS as usize],
    pub plugin: Option<Run>,
    pub plugin_state: &'a [State],
    pub kernel: &'a dyn Kernel,
}

std::thread_local! {
    static CURRENT: Cell<(*const Maps<'static>, u64)> = const { Cell::new((ptr::null(), 0)) };
}

/// Runs `work` with these maps, and with `now` as the time.
#[inline(always)]
pub(crate) fn with<T>(maps: &Maps<'_>, now: u64, work: impl FnOnce() -> T) -> T {
    CURRENT.set((ptr::from_ref(maps).cast(), now));
    work()
}

#[inline(always)]
pub(super) fn current() -> &'static Maps<'static> {
    // SAFETY: every entry point runs the pipeline inside `with`, and it keeps no reference.
    unsafe { &*CURRENT.get().0 }
}

/// The model's time, in nanoseconds of `CLOCK_MONOTONIC`.
#[inline(always)]
pub fn now() -> u64 {
    CURRENT.get().1
}

pub struct Array<T: 'static>(fn(&'static Maps<'static>) -> &'static [T]);

impl<T> Array<T> {
    #[inline(always)]
    pub fn get(&self, index: u32) -> Option<&'static T> {
        self.0(current()).get(index as usize)
    }
}

/// `K` has no padding, and `V` is the map's value.
pub struct HashMap<K, V>(Table, PhantomData<fn(K) -> V>);

impl<K, V: 'static> HashMap<K, V> {
    pub(super) const fn of(table: Table) -> Self {
        Self(table, PhantomData)
    }

    /// # Safety
    ///
    /// The reference must not outlive this run of the pipeline.
    pub unsafe fn get(&self, key: impl Borrow<K>) -> Option<&'static V> {
        // SAFETY: as `Kernel` and the caller promise.
        self.get_ptr_mut(key).map(|value| unsafe { &*value })
    }

    pub fn get_ptr_mut(&self, key: impl Borrow<K>) -> Option<*mut V> {
        Some(current().kernel.look_up(self.0, bytes_of(key.borrow()))?.cast())
    }
}

/// `T` must have no padding.
pub(super) fn bytes_of<T>(value: &T) -> &[u8] {
    // SAFETY: the bytes are those of a live value, and all are set.
    unsafe { core::slice::from_raw_parts(ptr::from_ref(value).cast(), size_of::<T>()) }
}

pub const SWITCH: Array<Switch> = Array(|maps| core::slice::from_ref(maps.switch));
pub const CABLES: Array<Cables> = Array(|maps| core::slice::from_ref(maps.cables));
pub const FLOWLETS: Array<Flowlet> = Array(|maps| maps.flowlets);
pub const FLOW_BYTES: Array<ByteCounter> = Array(|maps| maps.flow_bytes);
pub const SENDERS: Array<Sender> = Array(|maps| maps.senders);
pub const PLUGIN_STATE: Array<State> = Array(|maps| maps.plugin_state);
pub const TAGGED: HashMap<u32, TaggedRoute> = HashMap::of(Table::Tagged);
pub const FLOWS: HashMap<FlowKey, u32> = HashMap::of(Table::Flows);
pub const STEERING: HashMap<u32, Steering> = HashMap::of(Table::Steering);
pub const SPLITS: HashMap<u32, Split> = HashMap::of(Table::Splits);
pub const DETOURS: HashMap<u32, Detours> = HashMap::of(Table::Detours);
pub const MEMBERS: HashMap<Group, u64> = HashMap::of(Table::Members);
pub const TREES: HashMap<Group, EncodedTree> = HashMap::of(Table::Trees);
