//! Parses numbers, percentages and times, and decides which of them a metric can be compared with.

use super::Parser;
use super::lexer::Mode::Arithmetic;
use super::lexer::{Kind, Token};
use crate::apps::routing::policy::error::{Problem, quoted};
use crate::apps::routing::policy::metrics::Metric;
use crate::apps::routing::policy::syntax::{MAX_NUMBER, ONE};
use crate::config::units::Delay;

#[derive(Clone, Copy)]
enum Unit {
    Bare,
    Percent,
    Time,
}

#[derive(Clone, Copy)]
pub(super) struct Constant {
    /// In billionths, where 100% and 1us are both one.
    pub value: i64,
    unit: Unit,
    offset: usize,
}

impl Constant {
    pub fn check_comparable(self, metric: Metric) -> Result<(), Problem> {
        let message = match (metric, self.unit) {
            (Metric::Len, Unit::Bare) | (Metric::Lat, Unit::Time) => return Ok(()),
            (Metric::Util, Unit::Bare | Unit::Percent) if self.value <= ONE => return Ok(()),
            (Metric::Lat, Unit::Bare) if self.value == 0 => return Ok(()),
            (Metric::Len, _) => "path.len counts links (compare it with a plain number)",
            (Metric::Util, Unit::Bare) => "path.util is a share from 0 to 1 (write 0.8 or 80%)",
            (Metric::Util, Unit::Percent) => "path.util is never over 100% (write 0% to 100%)",
            (Metric::Util, Unit::Time) => "path.util is a share, not a time (write 0.8 or 80%)",
            (Metric::Lat, Unit::Bare) => "a latency with no unit is ambiguous (write 5ms or 250us)",
            (Metric::Lat, Unit::Percent) => "path.lat is a time, not a share (write 5ms or 250us)",
        };
        Err(Problem::at(self.offset, message))
    }
}

impl Parser<'_> {
    /// The constant that starts with `number`, with its unit if one follows.
    pub(super) fn constant(&mut self, number: Token<'_>) -> Result<Constant, Problem> {
        let offset = number.offset;
        let after = self.lexer.peek(Arithmetic);
        let unit_follows = after.kind == Kind::Word
            && !after.is_keyword()
            && (!after.spaced || format!("0{}", after.text).parse::<Delay>().is_ok());
        if unit_follows {
            self.lexer.take(Arithmetic);
            let Delay(time) = format!("{}{}", number.text, after.text)
                .parse()
                .map_err(|error| Problem::at(offset, format!("{error}")))?;
            let value = time.as_nanos() as i64 * (ONE / 1000);
            return Ok(Constant { value, unit: Unit::Time, offset });
        }
        let (unit, places) = match self.lexer.accept(Arithmetic, "%") {
            Some(_) => (Unit::Percent, ONE.ilog10() - 2),
            None => (Unit::Bare, ONE.ilog10()),
        };
        let value = shifted(number.text, places as usize)
            .map_err(|fault| Problem::at(offset, format!("{} {fault}", quoted(number.text))))?;
        Ok(Constant { value, unit, offset })
    }
}

/// A decimal multiplied by ten to the power `places`, exactly.
fn shifted(decimal: &str, places: usize) -> Result<i64, String> {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let fraction = fraction.trim_end_matches('0');
    if fraction.contains('.') {
        return Err("is not a number (use one decimal point)".to_owned());
    }
    if fraction.len() > places {
        return Err(format!("is too fine (use at most {places} decimal places)"));
    }
    let value = format!("{whole}{fraction:0<places$}").parse().ok();
    value
        .filter(|&value| value <= MAX_NUMBER)
        .ok_or_else(|| format!("is too large (use at most {}, or inf)", MAX_NUMBER / ONE))
}
