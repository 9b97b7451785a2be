//! A queue as one word, such as `codel` or `codel:target=2ms,interval=50ms`.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{Classes, CodelSettings, DrrSettings, Fraction, MAX_CLASSES, Queue, RedSettings};
use crate::config::input::did_you_mean;
use crate::config::units::{Buffer, Delay};

/// Each discipline, with the names of its parameters.
const KINDS: [(&str, &[&str]); 5] = [
    ("fifo", &[]),
    ("priority", &["classes"]),
    ("drr", &["classes", "weights", "quantum"]),
    ("red", &["min", "max", "probability", "weight"]),
    ("codel", &["target", "interval"]),
];

impl Queue {
    /// The discipline `kind`, with the parameters that are given as keys and values.
    pub(super) fn with(kind: &str, given: &[(&str, &str)]) -> Result<Self, String> {
        let kind = kind.trim();
        let Some((kind, keys)) = KINDS.into_iter().find(|it| it.0.eq_ignore_ascii_case(kind))
        else {
            let mend = choose(kind, &KINDS.map(|it| it.0));
            return Err(format!("no queueing discipline {kind:?}{mend}"));
        };
        let given = Parameters::check(kind, keys, given)?;
        Ok(match kind {
            "priority" => Self::Priority(given.read("classes", parse)?.unwrap_or_default()),
            "drr" => Self::Drr(drr(&given)?),
            "red" => Self::Red(red(&given)?),
            "codel" => Self::Codel(codel(&given)?),
            _ => Self::Fifo,
        })
    }

    /// The parameters that differ from their defaults, each as `key=value`.
    fn parameters(&self) -> Vec<String> {
        fn changed<T: Display + PartialEq>(key: &str, value: T, default: T) -> Option<String> {
            (value != default).then(|| format!("{key}={value}"))
        }
        let classes = self.classes().and_then(|&it| changed("classes", it, Classes::default()));
        let others = match *self {
            Self::Fifo | Self::Priority(_) => Vec::new(),
            Self::Drr(DrrSettings { classes, weights, quantum }) => {
                let list = |weights: [u8; MAX_CLASSES]| {
                    weights.map(|weight| weight.to_string())[..classes.count()].join("/")
                };
                vec![
                    changed("weights", list(weights), list(DrrSettings::default().weights)),
                    quantum.map(|bytes| format!("quantum={bytes}")),
                ]
            }
            Self::Red(RedSettings { min, max, probability, weight }) => vec![
                min.map(|packets| format!("min={packets}")),
                max.map(|packets| format!("max={packets}")),
                changed("probability", probability.get(), RedSettings::default().probability.get()),
                changed("weight", weight.get(), RedSettings::default().weight.get()),
            ],
            Self::Codel(CodelSettings { target, interval }) => vec![
                changed("target", target, CodelSettings::default().target),
                changed("interval", interval, CodelSettings::default().interval),
            ],
        };
        classes.into_iter().chain(others.into_iter().flatten()).collect()
    }
}

impl FromStr for Queue {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some((kind, list)) = text.split_once(':') else { return Self::with(text, &[]) };
        let given = list.split(',').map(|parameter| {
            parameter.split_once('=').ok_or_else(|| {
                format!(
                    "{parameter:?} is not a key with a value (write as in \
                     codel:target=2ms,interval=50ms, with / between the items of a list)"
                )
            })
        });
        Self::with(kind, &given.collect::<Result<Vec<_>, _>>()?)
    }
}

impl Display for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parameters().join(",").as_str() {
            "" => f.pad(self.kind()),
            parameters => f.pad(&format!("{}:{parameters}", self.kind())),
        }
    }
}

/// The parameters given to one discipline. Each key is known, and is given once.
struct Parameters<'a> {
    kind: &'a str,
    values: Vec<(&'a str, &'a str)>,
}

impl<'a> Parameters<'a> {
    fn check(kind: &'a str, keys: &[&'a str], given: &[(&str, &'a str)]) -> Result<Self, String> {
        let mut values = Vec::new();
        for &(key, value) in given {
            let key = key.trim();
            let Some(&key) = keys.iter().find(|known| known.eq_ignore_ascii_case(key)) else {
                return Err(format!("{kind} has no parameter {key:?}{}", choose(key, keys)));
            };
            if values.iter().any(|&(earlier, _)| earlier == key) {
                return Err(format!("{kind}'s {key} is given twice (keep one of them)"));
            }
            values.push((key, value.trim()));
        }
        Ok(Self { kind, values })
    }

    fn read<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let value = self.values.iter().find(|it| it.0 == key).map(|it| parse(it.1));
        value.transpose().map_err(|cause| format!("{}'s {key}: {cause}", self.kind))
    }
}

/// Advice for a `word` that is not among the `known` ones.
fn choose(word: &str, known: &[&str]) -> String {
    match did_you_mean(word, known.iter().copied()) {
        _ if known.is_empty() => " (it takes none)".to_owned(),
        hint if hint.is_empty() => format!(" (use {})", known.join(", ")),
        hint => hint,
    }
}

fn drr(given: &Parameters<'_>) -> Result<DrrSettings, String> {
    let classes: Classes = given.read("classes", parse)?.unwrap_or_default();
    let quantum = given.read("quantum", |text| whole(text, 64..=u16::MAX))?;
    let mut settings = DrrSettings { classes, quantum, ..DrrSettings::default() };
    let list = |text: &str| text.split('/').map(|it| whole(it, 1..=u8::MAX)).collect();
    if let Some(weights) = given.read::<Vec<u8>>("weights", list)? {
        if weights.len() != classes.count() {
            return Err(format!(
                "drr needs {} weights, not {} (give one for each class: {})",
                classes.count(),
                weights.len(),
                classes.names().join(", ")
            ));
        }
        settings.weights[..weights.len()].copy_from_slice(&weights);
    }
    Ok(settings)
}

fn red(given: &Parameters<'_>) -> Result<RedSettings, String> {
    let packets = |text: &str| parse(text).map(Buffer::packets);
    let (min, max) = (given.read("min", packets)?, given.read("max", packets)?);
    if let Some((min, max)) = min.zip(max).filter(|(min, max)| min >= max) {
        return Err(format!("red's min of {min} is not below its max of {max} (lower the min)"));
    }
    let default = RedSettings::default();
    let probability = given.read("probability", fraction)?.unwrap_or(default.probability);
    let weight = given.read("weight", fraction)?.unwrap_or(default.weight);
    Ok(RedSettings { min, max, probability, weight })
}

fn codel(given: &Parameters<'_>) -> Result<CodelSettings, String> {
    let default = CodelSettings::default();
    let target: Delay = given.read("target", parse)?.unwrap_or(default.target);
    let interval: Delay = given.read("interval", parse)?.unwrap_or(default.interval);
    if target.0.is_zero() || target.0 >= interval.0 {
        return Err(format!(
            "codel's target of {target} is not between 0 and its interval of {interval} \
             (use 5% to 10% of the interval)"
        ));
    }
    Ok(CodelSettings { target, interval })
}

fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

fn whole<T: FromStr + PartialOrd + Display>(
    text: &str,
    range: RangeInclusive<T>,
) -> Result<T, String> {
    text.trim().parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        format!("{text:?} is not a whole number from {} to {}", range.start(), range.end())
    })
}

fn fraction(text: &str) -> Result<Fraction, String> {
    let (number, scale) = text.strip_suffix('%').map_or((text, 1e9), |number| (number, 1e7));
    let per_billion = number.trim().parse().ok().map(|number: f64| (number * scale).round());
    per_billion
        .filter(|per_billion| (1.0..=1e9).contains(per_billion))
        .map(|per_billion| Fraction { per_billion: per_billion as u32 })
        .ok_or_else(|| format!("{text:?} is not above 0 and at most 1 (write as in 0.02 or 2%)"))
}
