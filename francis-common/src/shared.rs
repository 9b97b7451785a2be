//! A 64-bit value that every CPU's XDP program and the daemon use at once.

use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicU64, Ordering};

/// An atomic `u64`. It exists because LLVM's BPF back end cannot compile `AtomicU64::load`.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SharedU64(UnsafeCell<u64>);

// SAFETY: every access is one aligned 64-bit load, store or atomic instruction.
unsafe impl Sync for SharedU64 {}

impl SharedU64 {
    #[inline(always)]
    pub fn get(&self) -> u64 {
        // SAFETY: the pointer comes from a live reference.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    pub fn set(&self, value: u64) {
        // SAFETY: the pointer comes from a live reference, and the cell permits the write.
        unsafe { self.0.get().write_volatile(value) }
    }

    /// Adds, and returns the value before.
    #[inline(always)]
    pub fn add(&self, value: u64) -> u64 {
        self.atomic().fetch_add(value, Ordering::SeqCst)
    }

    /// Subtracts, wrapping, and returns the value before.
    #[inline(always)]
    pub fn sub(&self, value: u64) -> u64 {
        self.add(value.wrapping_neg())
    }

    /// Stores `new` if the value is still `old`, and says whether it did.
    #[inline(always)]
    pub fn replace(&self, old: u64, new: u64) -> bool {
        self.atomic().compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst).is_ok()
    }

    #[inline(always)]
    fn atomic(&self) -> &AtomicU64 {
        // SAFETY: the cell is aligned, and lives as long as the returned reference.
        unsafe { AtomicU64::from_ptr(self.0.get()) }
    }
}

/// Hides what the compiler knows of a value, so that it keeps a mask that the verifier needs to see.
#[inline(always)]
pub fn opaque<T: Copy>(value: T) -> T {
    // SAFETY: a read of a live local.
    unsafe { (&raw const value).read_volatile() }
}

/// All ones if `a < b`, and otherwise 0. Both must be below 2⁶³. It takes no branch, because each
/// branch inside a loop multiplies the verifier's work.
#[inline(always)]
pub fn mask_below(a: u64, b: u64) -> u64 {
    opaque((a.wrapping_sub(b) as i64 >> 63) as u64)
}

/// `a.saturating_sub(b)` with no branch, for the same reason and the same range.
#[inline(always)]
pub fn excess(a: u64, b: u64) -> u64 {
    a.wrapping_sub(b) & !mask_below(a, b)
}

/// Hides where an index came from, also from the verifier, which follows a value through the stack
/// only at the start of a word. It can then merge the paths that differ in nothing but that index.
#[inline(always)]
pub fn untraced(index: u32) -> usize {
    let mut word = core::mem::MaybeUninit::<u64>::uninit();
    // SAFETY: both accesses are to the second half of a live local.
    unsafe {
        let half = word.as_mut_ptr().cast::<u32>().add(1);
        half.write_volatile(index);
        half.read_volatile() as usize
    }
}
