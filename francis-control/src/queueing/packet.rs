//! What enters a queue, and the two ways in which it leaves.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<T> {
    pub item: T,
    /// The length of the Ethernet frame.
    pub bytes: u32,
    pub dscp: u8,
    /// Whether the packet is ECN-capable.
    pub is_ect: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Departure<T> {
    pub item: T,
    pub bytes: u32,
    pub class: usize,
    /// Whether the caller must set the packet's ECN field to CE.
    pub is_marked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dropped<T> {
    pub item: T,
    pub class: usize,
    /// True if RED or CoDel chose the packet, and false if the buffer was full.
    pub is_early: bool,
}
