//! The forms of the `bpf` system call that aya has only for typed maps and for its own programs.

use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya_obj::generated::{bpf_attr, bpf_cmd};
use nix::errno::Errno;

const BPF_EXIST: u64 = 2;
const XDP_PASS: u32 = 2;

/// # Safety
///
/// The pointers that `fill` sets must be valid for the command.
unsafe fn bpf(command: bpf_cmd, fill: impl FnOnce(&mut bpf_attr)) -> nix::Result<(i64, bpf_attr)> {
    // SAFETY: zeros are valid arguments, and the rest is as the caller promises.
    unsafe {
        let mut arguments: bpf_attr = std::mem::zeroed();
        fill(&mut arguments);
        let size = size_of::<bpf_attr>();
        let result = libc::syscall(libc::SYS_bpf, command as u32, &raw mut arguments, size);
        Errno::result(result).map(|result| (result, arguments))
    }
}

/// # Safety
///
/// `key` and `value` must be at least as long as the map's.
pub unsafe fn look_up(map: BorrowedFd<'_>, key: &[u8], value: &mut [u64]) -> bool {
    // SAFETY: as the caller promises.
    unsafe { on_entry(bpf_cmd::BPF_MAP_LOOKUP_ELEM, map, key, value.as_mut_ptr() as u64, 0) }
}

/// # Safety
///
/// `key` and `value` must be at least as long as the map's.
pub unsafe fn update(map: BorrowedFd<'_>, key: &[u8], value: &[u64], must_exist: bool) -> bool {
    let flags = if must_exist { BPF_EXIST } else { 0 };
    // SAFETY: as the caller promises.
    unsafe { on_entry(bpf_cmd::BPF_MAP_UPDATE_ELEM, map, key, value.as_ptr() as u64, flags) }
}

unsafe fn on_entry(
    command: bpf_cmd,
    map: BorrowedFd<'_>,
    key: &[u8],
    value: u64,
    flags: u64,
) -> bool {
    let fill = |arguments: &mut bpf_attr| {
        arguments.__bindgen_anon_2.map_fd = map.as_raw_fd() as u32;
        arguments.__bindgen_anon_2.key = key.as_ptr() as u64;
        arguments.__bindgen_anon_2.__bindgen_anon_1.value = value;
        arguments.__bindgen_anon_2.flags = flags;
    };
    // SAFETY: as the callers' callers promise.
    unsafe { bpf(command, fill) }.is_ok()
}

pub fn open_program(id: u32) -> nix::Result<OwnedFd> {
    let fill = |arguments: &mut bpf_attr| arguments.__bindgen_anon_6.__bindgen_anon_1.prog_id = id;
    // SAFETY: the call takes no pointer, and returns a descriptor that nothing else owns.
    unsafe {
        bpf(bpf_cmd::BPF_PROG_GET_FD_BY_ID, fill).map(|(fd, _)| OwnedFd::from_raw_fd(fd as i32))
    }
}

/// Runs an XDP program on `frame`, and says whether its verdict was `XDP_PASS`.
pub fn passes(program: BorrowedFd<'_>, frame: &[u8]) -> bool {
    let fill = |arguments: &mut bpf_attr| {
        arguments.test.prog_fd = program.as_raw_fd() as u32;
        arguments.test.data_in = frame.as_ptr() as u64;
        arguments.test.data_size_in = frame.len() as u32;
    };
    // SAFETY: the kernel only reads the frame, and it sets the verdict.
    unsafe { bpf(bpf_cmd::BPF_PROG_TEST_RUN, fill).is_ok_and(|(_, it)| it.test.retval == XDP_PASS) }
}
