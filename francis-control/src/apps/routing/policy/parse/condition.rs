//! Parses what stands between `if` and `then`.

use super::constant::Constant;
use super::lexer::Mode::{Arithmetic, Regex};
use super::lexer::{Kind, Token};
use super::{CLOSE, Parser, joined};
use crate::apps::routing::policy::error::Problem;
use crate::apps::routing::policy::metrics::Metric;
use crate::apps::routing::policy::syntax::{Condition, ONE, Threshold};

const MAX_REGEXES: usize = 8;
const MAX_THRESHOLDS: usize = 8;
const COMPARISON_FORM: &str = "compare one metric with one constant, as in path.util < 80%";

impl Parser<'_> {
    pub(super) fn condition(&mut self) -> Result<Condition, Problem> {
        Ok(joined(self.separated("or", Self::conjunction)?, Condition::Any))
    }

    fn conjunction(&mut self) -> Result<Condition, Problem> {
        Ok(joined(self.separated("and", Self::test)?, Condition::All))
    }

    fn test(&mut self) -> Result<Condition, Problem> {
        let first = self.lexer.peek(Regex);
        if self.lexer.accept(Regex, "not").is_some() {
            return Ok(Condition::Not(Box::new(self.nested(first.offset, Self::test)?)));
        }
        match self.first_token_beyond_a_regex() {
            (token, 1..) if first.is("(") && (compares(token) || is_logical(token)) => {
                self.lexer.take(Regex);
                let inner = self.nested(first.offset, Self::condition)?;
                self.lexer.expect(Regex, ")", CLOSE)?;
                Ok(inner)
            }
            (token, _) if compares(token) => self.comparison(first.offset),
            _ => self.path_test(first.offset),
        }
    }

    /// Also returns how many parentheses are open there, which tells `(a | b) .*` from `(a or b)`.
    fn first_token_beyond_a_regex(&self) -> (Token<'_>, usize) {
        let (mut ahead, mut open) = (self.lexer, 0);
        loop {
            let token = ahead.take(Regex);
            match token.text {
                "(" => open += 1,
                ")" if open > 0 => open -= 1,
                ")" | "" => return (token, open),
                _ if token.is_keyword() || compares(token) => return (token, open),
                _ => {}
            }
        }
    }

    fn path_test(&mut self, offset: usize) -> Result<Condition, Problem> {
        let regex = self.regex()?;
        if let Some(known) = self.regexes.iter().position(|known| *known == regex) {
            return Ok(Condition::Matches(known));
        }
        if self.regexes.len() == MAX_REGEXES {
            let message = format!(
                "there are too many regular expressions (use at most {MAX_REGEXES}, joining some \
                 with |)"
            );
            return Err(Problem::at(offset, message));
        }
        self.regexes.push(regex);
        Ok(Condition::Matches(self.regexes.len() - 1))
    }

    fn comparison(&mut self, offset: usize) -> Result<Condition, Problem> {
        let left = self.operand()?;
        let operator = self.lexer.take(Arithmetic);
        let (less, strict) = match operator.text {
            "<" => (true, true),
            "<=" | "≤" => (true, false),
            ">" => (false, true),
            ">=" | "≥" => (false, false),
            _ => return Err(operator.unexpected("<, <=, > or >=", COMPARISON_FORM)),
        };
        let (metric, constant, below) = match (left, self.operand()?) {
            (Operand::Metric(metric), Operand::Constant(constant)) => (metric, constant, less),
            (Operand::Constant(constant), Operand::Metric(metric)) => (metric, constant, !less),
            _ => {
                let message = format!("both sides are of the same kind ({COMPARISON_FORM})");
                return Err(Problem::at(offset, message));
            }
        };
        constant.check_comparable(metric)?;

        // `<` and `>=` part the values just under the constant; `<=` and `>` just over it.
        let edge = i128::from(constant.value) * metric.steps_in_one() - i128::from(below == strict);
        let within = match u64::try_from(edge.div_euclid(ONE.into())) {
            Err(_) => Condition::Always(false),
            Ok(limit) if limit >= metric.ceiling() => Condition::Always(true),
            Ok(limit) => self.threshold(Threshold { metric, limit }, offset)?,
        };
        Ok(if below { within } else { Condition::Not(Box::new(within)) })
    }

    fn operand(&mut self) -> Result<Operand, Problem> {
        let token = self.lexer.take(Arithmetic);
        match token.kind {
            Kind::Number => self.constant(token).map(Operand::Constant),
            Kind::Word if !token.is_keyword() && !token.is("inf") => {
                self.metric(token).map(Operand::Metric)
            }
            _ => Err(token.unexpected("a metric or a number", COMPARISON_FORM)),
        }
    }

    fn threshold(&mut self, threshold: Threshold, offset: usize) -> Result<Condition, Problem> {
        if self.thresholds.iter().all(|(known, _)| *known != threshold) {
            if self.thresholds.len() == MAX_THRESHOLDS {
                let message =
                    format!("there are too many thresholds (use at most {MAX_THRESHOLDS})");
                return Err(Problem::at(offset, message));
            }
            self.thresholds.push((threshold, offset));
        }
        Ok(Condition::Within(threshold))
    }
}

enum Operand {
    Metric(Metric),
    Constant(Constant),
}

/// Equality counts, so that it is refused as a comparison and not as a regular expression.
fn compares(token: Token<'_>) -> bool {
    token.is_any(&["<", "<=", "≤", ">", ">=", "≥", "=", "==", "!="])
}

fn is_logical(token: Token<'_>) -> bool {
    token.is_any(&["and", "or", "not"])
}
