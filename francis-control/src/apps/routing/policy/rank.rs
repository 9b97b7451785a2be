//! Reduces an expression, once its conditions are decided, to a tuple of weighted sums.

use super::error::Problem;
use super::metrics::{Metric, Metrics};
use super::syntax::{Condition, Expr, Form, MAX_NUMBER, MAX_WIDTH, ONE};

/// A policy's value for a path. The least is the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank([i128; MAX_WIDTH]);

/// A constant plus a multiple of each metric.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Linear {
    constant: i64,
    weights: [i64; 3],
}

impl Linear {
    /// Ranks are finer than numbers by this much, so that a nanosecond has a whole weight.
    const FINER: i128 = 1000;

    /// What one more link, percent or nanosecond adds to a rank.
    pub fn slope(&self, metric: Metric) -> i128 {
        i128::from(self.weights[metric as usize]) * (Self::FINER / metric.steps_in_one())
    }

    fn value(&self, metrics: Metrics) -> i128 {
        let terms = Metric::ALL.map(|metric| self.slope(metric) * i128::from(metrics.get(metric)));
        i128::from(self.constant) * Self::FINER + terms.iter().sum::<i128>()
    }
}

/// A tuple, padded with zeros.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Branch(pub [Linear; MAX_WIDTH]);

impl Branch {
    pub fn rank(&self, metrics: Metrics) -> Rank {
        Rank(self.0.map(|component| component.value(metrics)))
    }

    fn single(component: Linear) -> Self {
        let mut branch = Self::default();
        branch.0[0] = component;
        branch
    }

    fn number(constant: i64) -> Self {
        Self::single(Linear { constant, weights: [0; 3] })
    }

    fn as_number(&self) -> Option<i64> {
        let constant = self.0[0].constant;
        (*self == Self::number(constant)).then_some(constant)
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut i64> {
        self.0.iter_mut().flat_map(|part| part.weights.iter_mut().chain([&mut part.constant]))
    }

    fn plus(mut self, mut other: Self) -> Result<Self, &'static str> {
        for (mine, theirs) in self.numbers().zip(other.numbers()) {
            *mine = in_range(i128::from(*mine) + i128::from(*theirs))?;
        }
        Ok(self)
    }

    fn times(self, other: Self) -> Result<Self, &'static str> {
        let (mut scaled, factor) = match (self.as_number(), other.as_number()) {
            (Some(factor), _) => (other, factor),
            (_, Some(factor)) => (self, factor),
            _ => {
                return Err(
                    "a product of metrics or tuples gives no order to the parts of a path \
                            (multiply only by a constant)",
                );
            }
        };
        for number in scaled.numbers().filter(|number| **number != 0) {
            let product = i128::from(*number) * i128::from(factor);
            if product % i128::from(ONE) != 0 {
                return Err("this product is too fine (keep it to 9 decimal places)");
            }
            *number = in_range(product / i128::from(ONE))?;
        }
        Ok(scaled)
    }
}

fn in_range(number: i128) -> Result<i64, &'static str> {
    if number.abs() > i128::from(MAX_NUMBER) {
        return Err("this makes a number too large (keep weights and constants within 1000000000)");
    }
    Ok(number as i64)
}

/// The tuple that `expr` comes to when `holds` decides its conditions, or `None` for `inf`.
pub(super) fn branch(
    expr: &Expr,
    holds: &dyn Fn(&Condition) -> bool,
) -> Result<Option<Branch>, Problem> {
    reduce(expr, holds, false)
}

/// An `operand` of more arithmetic is not checked yet: the `-len` in `2*len - len` is harmless.
fn reduce(
    expr: &Expr,
    holds: &dyn Fn(&Condition) -> bool,
    operand: bool,
) -> Result<Option<Branch>, Problem> {
    let refuse = |message| Problem::at(expr.offset, message);
    let mut forbidden = false;
    let mut finite = |part, operand, stand_in| {
        let reduced = reduce(part, holds, operand)?;
        forbidden |= reduced.is_none();
        Ok::<_, Problem>(reduced.unwrap_or(Branch::number(stand_in)))
    };
    let mut result = Branch::default();
    match &expr.form {
        Form::Infinity => return Ok(None),
        Form::If(condition, yes, no) => {
            return reduce(if holds(condition) { yes } else { no }, holds, operand);
        }
        Form::Number(number) => result = Branch::number(*number),
        Form::Metric(metric) => result.0[0].weights[*metric as usize] = ONE,
        Form::Tuple(parts) => {
            let mut at = 0;
            for part in parts {
                let reduced = finite(part, operand, 0)?;
                result.0[at..at + part.width].copy_from_slice(&reduced.0[..part.width]);
                at += part.width;
            }
        }
        Form::Sum(terms) => {
            for term in terms {
                result = result.plus(finite(term, true, 0)?).map_err(refuse)?;
            }
        }
        Form::Product(factors) => {
            result = Branch::number(ONE);
            for factor in factors {
                result = result.times(finite(factor, true, ONE)?).map_err(refuse)?;
            }
            if forbidden && result.as_number().is_some_and(i64::is_negative) {
                return Err(refuse(
                    "inf cannot be subtracted or negated (add it to forbid a path)",
                ));
            }
        }
    }
    if forbidden {
        return Ok(None);
    }
    if !operand {
        result.0.iter().try_for_each(check_routable).map_err(refuse)?;
    }
    Ok(Some(result))
}

fn check_routable(component: &Linear) -> Result<(), &'static str> {
    match Metric::ALL.map(|metric| component.slope(metric).signum()) {
        [-1, _, _] => Err("path.len has a negative weight, so 2 links rank better than 1 and \
                           routes would loop (add it, do not subtract it)"),
        [_, -1, _] => Err("path.util has a negative weight, so a full link ranks better than an \
                           idle one and routes would not settle (add it, do not subtract it)"),
        [_, _, -1] => Err("path.lat has a negative weight, so 2ms ranks better than 1ms and \
                           routes would loop (add it, do not subtract it)"),
        [1, 1, _] | [_, 1, 1] => Err(
            "this sum mixes path.util with path.len or path.lat, so no switch can tell whether \
             a short, busy rest of a path beats a long, idle one: it depends on the links before \
             (use a tuple, such as (path.len, path.util), or a threshold)",
        ),
        _ => Ok(()),
    }
}
