//! Access to the frame's bytes, in the forms that the verifier can follow.

use francis_common::drop::DropReason;

use crate::platform::{self, Context};

pub struct Frame(*mut Context);

impl Frame {
    /// `context` must be the one that the entry point was given.
    #[inline(always)]
    pub fn from_raw(context: *mut Context) -> Self {
        Self(context)
    }

    #[inline(always)]
    pub fn raw(&self) -> *mut Context {
        self.0
    }

    /// The bytes at `offset` as a `T`, which must have alignment 1 and accept any bytes. The
    /// verifier refuses a program that keeps the reference across [`Self::grow`].
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "the bytes are the kernel's, not this handle's")]
    pub fn at<T>(&self, offset: usize) -> Result<&mut T, DropReason> {
        const { assert!(align_of::<T>() == 1) };
        let (start, end) = platform::bounds(self.0);
        let first = start + offset;
        if first + size_of::<T>() > end {
            return Err(DropReason::Malformed);
        }
        // SAFETY: the bytes lie within the frame, and callers keep one view of them at a time.
        Ok(unsafe { &mut *(first as *mut T) })
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        let (start, end) = platform::bounds(self.0);
        // The mask changes no real length; it tells the verifier that this is a small number.
        let len = (end - start) & 0xf_ffff;
        // SAFETY: it reads a live local. That pins the subtraction here: put off, it would keep
        // both pointers on the stack as 32-bit numbers, which the verifier refuses.
        unsafe { (&raw const len).read_volatile() }
    }

    /// Adds bytes at the front, or removes them if `bytes` is negative.
    #[inline(always)]
    pub fn grow(&self, bytes: i32) -> Result<(), DropReason> {
        platform::move_start(self.0, -bytes).then_some(()).ok_or(DropReason::Malformed)
    }

    #[inline(always)]
    pub fn truncate(&self, len: usize) -> Result<(), DropReason> {
        let change = len as i32 - self.len() as i32;
        platform::move_end(self.0, change).then_some(()).ok_or(DropReason::Malformed)
    }
}
