//! A BPF array's one value, mapped into this process.

use std::num::NonZeroUsize;
use std::ops::Deref;
use std::os::fd::AsFd;
use std::path::Path;
use std::ptr::NonNull;

use anyhow::{Context, Result, ensure};
use aya::maps::MapData;
use francis_common::maps::{Cables, Switch};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

pub struct Mapped<T>(NonNull<T>);

// SAFETY: this only hands out shared references.
unsafe impl<T: Sync> Send for Mapped<T> {}
// SAFETY: this only hands out shared references.
unsafe impl<T: Sync> Sync for Mapped<T> {}

impl Mapped<Switch> {
    pub(super) fn of(map: &MapData) -> Result<Self> {
        // SAFETY: `Switch` is made of `SharedU64`s.
        unsafe { Self::new(map) }
    }
}

impl Mapped<Cables> {
    pub fn pinned_at(path: &Path) -> Result<Self> {
        let map =
            MapData::from_pin(path).with_context(|| format!("cannot open {}", path.display()))?;
        Self::cables(&map)
    }

    pub fn cables(map: &MapData) -> Result<Self> {
        // SAFETY: `Cables` is made of `SharedU64`s.
        unsafe { Self::new(map) }
    }
}

impl<T> Mapped<T> {
    /// # Safety
    ///
    /// `T` must accept any bytes, and let the kernel change them behind a shared reference.
    unsafe fn new(map: &MapData) -> Result<Self> {
        let size = map.info()?.value_size() as usize;
        ensure!(size == size_of::<T>(), "a BPF map is from another version of francis");
        let length = NonZeroUsize::try_from(size)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
        let memory =
            unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, map.fd().as_fd(), 0) };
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
