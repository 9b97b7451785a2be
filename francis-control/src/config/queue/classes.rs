//! The map from a packet's DSCP to its class, written as in `ef/af41+af42/rest/8-15`.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

pub const MAX_CLASSES: usize = 8;

const DSCPS: u8 = 64;
/// Stands for every DSCP that no class lists.
const REST: &str = "rest";
const DEFAULT_NAMES: [&str; 4] = ["expedited", "assured", "best-effort", "bulk"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Classes {
    /// Bit `d` of word `i` is bit `i` of the class of DSCP `d`. Every link of a topology has room
    /// for a map, so it is kept small.
    bits: [u64; MAX_CLASSES.ilog2() as usize],
    count: u8,
    rest: u8,
}

impl Classes {
    fn new(count: u8, rest: u8, class_of: impl Fn(u8) -> u8) -> Self {
        let word = |bit| (0..DSCPS).map(|dscp| u64::from(class_of(dscp) >> bit & 1) << dscp).sum();
        Self { bits: std::array::from_fn(word), count, rest }
    }

    pub fn count(&self) -> usize {
        self.count.into()
    }

    /// The index of the class that takes this DSCP.
    pub fn of(&self, dscp: u8) -> usize {
        let bit = |(bit, word): (usize, &u64)| ((word >> (dscp % DSCPS) & 1) as usize) << bit;
        self.bits.iter().enumerate().map(bit).sum()
    }

    /// The classes of the default map have names. Any other class is named by its DSCPs.
    pub fn names(&self) -> Vec<String> {
        match *self == Self::default() {
            true => DEFAULT_NAMES.map(str::to_owned).to_vec(),
            false => (0..self.count()).map(|class| self.members(class)).collect(),
        }
    }

    fn members(&self, class: usize) -> String {
        if class == usize::from(self.rest) {
            return REST.to_owned();
        }
        let dscps: Vec<u8> = (0..DSCPS).filter(|&dscp| self.of(dscp) == class).collect();
        let show = |run: &[u8]| match *run {
            [first, .., last] => format!("{first}-{last}"),
            _ => standard_name(run[0]).unwrap_or_else(|| run[0].to_string()),
        };
        dscps.chunk_by(|a, b| a + 1 == *b).map(show).collect::<Vec<_>>().join("+")
    }
}

impl Default for Classes {
    /// The last class has the DSCPs that P4TE takes for large flows.
    fn default() -> Self {
        Self::new(4, 2, |dscp| match dscp {
            44 | 46 | 48 | 56 => 0,
            16..=47 => 1,
            1 | 8..=15 => 3,
            _ => 2,
        })
    }
}

impl FromStr for Classes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut listed, mut rest) = ([None; DSCPS as usize], None);
        let mut count = text.split('/').count();
        if count > MAX_CLASSES {
            return Err(format!("there are {count} classes (give at most {MAX_CLASSES})"));
        }
        for (class, members) in (0..).zip(text.split('/')) {
            for member in members.split('+').map(str::trim) {
                if !member.eq_ignore_ascii_case(REST) {
                    for dscp in dscps(member)? {
                        if listed[usize::from(dscp)].replace(class).is_some() {
                            return Err(format!("DSCP {dscp} is listed twice (keep one of them)"));
                        }
                    }
                } else if rest.replace(class).is_some() {
                    return Err(format!("{REST} is listed twice (keep one of them)"));
                }
            }
        }
        if rest.is_none() && listed.contains(&None) {
            count += 1;
        }
        if count > MAX_CLASSES {
            return Err(format!(
                "no class is left for the other DSCPs (add {REST} to one of the {MAX_CLASSES})"
            ));
        }
        let rest = rest.unwrap_or(count as u8 - 1);
        Ok(Self::new(count as u8, rest, |dscp| listed[usize::from(dscp)].unwrap_or(rest)))
    }
}

impl fmt::Display for Classes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&(0..self.count()).map(|class| self.members(class)).collect::<Vec<_>>().join("/"))
    }
}

impl fmt::Debug for Classes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Classes({self})")
    }
}

/// One DSCP, or a range of them.
fn dscps(text: &str) -> Result<RangeInclusive<u8>, String> {
    let one = |word: &str| {
        let word = word.trim().to_ascii_lowercase();
        let named = || (0..DSCPS).find(|&dscp| standard_name(dscp).as_ref() == Some(&word));
        match word.as_str() {
            "be" | "df" => Some(0),
            _ => word.parse().ok().filter(|&dscp| dscp < DSCPS).or_else(named),
        }
    };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = one(first).zip(one(last)).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or_else(|| {
        format!(
            "{text:?} is not a DSCP (write 0 to 63, a range such as 8-15, a name such as ef, \
             af41 or cs1, or {REST})"
        )
    })
}

fn standard_name(dscp: u8) -> Option<String> {
    match (dscp / 8, dscp % 8) {
        (0, 1) => Some("le".to_owned()),
        (5, 4) => Some("va".to_owned()),
        (5, 6) => Some("ef".to_owned()),
        (selector, 0) => Some(format!("cs{selector}")),
        (class @ 1..=4, drop @ (2 | 4 | 6)) => Some(format!("af{class}{}", drop / 2)),
        _ => None,
    }
}
