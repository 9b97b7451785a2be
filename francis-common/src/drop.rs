//! Why a frame was not forwarded. Every drop has one of these names, and a counter.

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name in `francis stats`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// Truncated, or with a wrong version, length or checksum.
    Malformed = "malformed",
    /// Not IP or ARP on a host port, or not the fabric's own on a fabric port.
    UnknownProtocol = "unknown-protocol",
    /// A fabric or control frame from a host.
    Forged = "forged",
    /// Sent to another station's Ethernet address.
    WrongMac = "wrong-mac",
    /// Broadcast, or multicast that is off or only for the link.
    Broadcast = "broadcast",
    /// To a loopback, link-local or reserved address.
    Martian = "martian",
    NoRoute = "no-route",
    /// The destination did not answer ARP or neighbour discovery.
    NoHost = "no-host",
    /// Multicast that reached a switch with no member, and no branch to go on by.
    NoMember = "no-member",
    /// Every port that could carry the frame is dead.
    LinkDown = "link-down",
    TtlExpired = "ttl-expired",
    /// Larger than the link's MTU. IPv4 without don't-fragment goes on as fragments.
    TooBig = "too-big",
    QueueFull = "queue-full",
    /// Chosen by RED or CoDel, and not able to take an ECN mark.
    EarlyDrop = "early-drop",
    /// Over the rate that an update allows the flow for now.
    RateLimited = "rate-limited",
    /// The link's random loss.
    Loss = "loss",
    /// Swallowed by `francis link blackhole`.
    Blackhole = "blackhole",
    /// A fake ACK that was out of date when it reached the sender's switch.
    StaleFakeAck = "stale-fake-ack",
    /// A host sent more frames for the daemon than its share.
    DaemonBusy = "daemon-busy",
    /// The link engine had no room, or died: the machine did not keep up.
    EngineFull = "holder-full",
    /// The interface refused the frame: its ring was full, or it had just lost carrier.
    TxRing = "tx-ring",
}

impl DropReason {
    pub const COUNT: usize = Self::ALL.len();
}
