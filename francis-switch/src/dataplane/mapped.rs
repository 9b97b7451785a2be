//! A BPF array, mapped into this process.

use std::num::NonZeroUsize;
use std::ops::Deref;
use std::os::fd::AsFd;
use std::path::Path;
use std::ptr::NonNull;

use anyhow::{Context, Result, ensure};
use aya::maps::MapData;
use francis_common::flowlet::Flowlet;
use francis_common::link_engine::EngineState;
use francis_common::maps::{Cables, Switch};
use francis_common::p4te::class::ByteCounter;
use francis_common::p4te::sender::Sender;
use francis_common::shared::SharedU64;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use nix::unistd::{SysconfVar, sysconf};

pub struct Mapped<T>(NonNull<T>);

// SAFETY: this only hands out shared references.
unsafe impl<T: Sync> Send for Mapped<T> {}
// SAFETY: this only hands out shared references.
unsafe impl<T: Sync> Sync for Mapped<T> {}

/// A value that may be shared with the kernel.
///
/// # Safety
///
/// It must accept any bytes, and let the kernel change them behind a shared reference.
pub unsafe trait Shareable {}

macro_rules! shareable {
    ($($layout:ty),*) => {
        // SAFETY: each is made of `SharedU64`s, or of other cells that hold plain words.
        $(unsafe impl Shareable for $layout {})*
    };
}

shareable!(Switch, Cables, EngineState, Flowlet, ByteCounter, Sender, SharedU64);

// SAFETY: as for each element.
unsafe impl<T: Shareable, const N: usize> Shareable for [T; N] {}

impl Mapped<Cables> {
    pub fn pinned_at(path: &Path) -> Result<Self> {
        let map =
            MapData::from_pin(path).with_context(|| format!("cannot open {}", path.display()))?;
        Self::of(&map)
    }
}

impl Mapped<SharedU64> {
    /// How many bytes a ring buffer's reader has taken, and how many its writers have reserved.
    /// Both may only be read.
    pub(super) fn ring_positions(ring: &MapData) -> Result<[Self; 2]> {
        let page = sysconf(SysconfVar::PAGE_SIZE)?.context("the page size is not known")?;
        Ok([Self::at(ring, 0, ProtFlags::PROT_READ)?, Self::at(ring, page, ProtFlags::PROT_READ)?])
    }
}

impl<T: Shareable> Mapped<T> {
    /// All the values of an array.
    pub fn of(map: &MapData) -> Result<Self> {
        let info = map.info()?;
        let size = info.value_size() as usize * info.max_entries() as usize;
        ensure!(size == size_of::<T>(), "a BPF map is from another version of francis");
        Self::at(map, 0, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)
    }

    fn at(map: &MapData, offset: libc::off_t, access: ProtFlags) -> Result<Self> {
        let length = NonZeroUsize::try_from(size_of::<T>())?;
        // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
        let memory =
            unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, map.fd().as_fd(), offset) };
        Ok(Self(memory.context("cannot map a BPF array")?.cast()))
    }
}

impl<T> Deref for Mapped<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the mapping is page-aligned, holds a `T`, and lasts until `self` is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Mapped<T> {
    fn drop(&mut self) {
        // SAFETY: no reference outlives `self`.
        let _ = unsafe { munmap(self.0.cast(), size_of::<T>()) };
    }
}
