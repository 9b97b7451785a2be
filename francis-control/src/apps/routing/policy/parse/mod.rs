//! Parses a policy by recursive descent. This file has the arithmetic, tuples and `if`.

mod condition;
mod constant;
mod lexer;
mod regex;

use std::collections::BTreeSet;

use lexer::Mode::Arithmetic;
use lexer::{Kind, Lexer, Token};

use super::error::{Problem, quoted};
use super::metrics::Metric;
use super::regex::Regex;
use super::syntax::{Expr, Form, MAX_WIDTH, Syntax, Threshold};
use crate::config::input::did_you_mean;

const MAX_BYTES: usize = 4096;
const MAX_NESTING: usize = 32;
const IF_FORM: &str = "write if CONDITION then RANK else RANK";
const CLOSE: &str = "close each parenthesis";

pub(super) fn parse(text: &str) -> Result<Syntax, Problem> {
    if text.len() > MAX_BYTES {
        let length = text.len();
        return Err(Problem::whole(format!("it is {length} bytes long (use at most {MAX_BYTES})")));
    }
    let mut parser = Parser {
        lexer: Lexer::new(text),
        depth: 0,
        regexes: Vec::new(),
        thresholds: Vec::new(),
        names: BTreeSet::new(),
        metrics: BTreeSet::new(),
    };
    let root = parser.policy()?;
    let Parser { regexes, thresholds, names, metrics, .. } = parser;
    Ok(Syntax { root, regexes, thresholds, names: names.into_iter().collect(), metrics })
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    depth: usize,
    regexes: Vec<Regex>,
    thresholds: Vec<(Threshold, usize)>,
    names: BTreeSet<String>,
    metrics: BTreeSet<Metric>,
}

impl Parser<'_> {
    fn policy(&mut self) -> Result<Expr, Problem> {
        let first = self.lexer.peek(Arithmetic);
        if first.kind == Kind::End {
            return Err(Problem::whole("it is empty (write path.len for shortest paths)"));
        }
        let root = if first.is_any(&["minimize", "minimise"]) {
            self.lexer.take(Arithmetic);
            self.lexer.expect(Arithmetic, "(", "write minimize(RANK)")?;
            self.tuple(first.offset)?
        } else {
            self.sum()?
        };
        let last = self.lexer.take(Arithmetic);
        let mend = match last.text {
            "" => return Ok(root),
            "," => "put a tuple in parentheses",
            ")" => "remove it, or open it earlier",
            "/" => "multiply by a decimal, as in 0.5 * path.len",
            _ => "a policy is one expression, joined by +, - and *",
        };
        Err(last.unexpected("the end", mend))
    }

    fn sum(&mut self) -> Result<Expr, Problem> {
        let offset = self.lexer.peek(Arithmetic).offset;
        let mut terms = vec![self.product()?];
        loop {
            if self.lexer.accept(Arithmetic, "+").is_some() {
                terms.push(self.product()?);
            } else if let Some(minus) = self.lexer.accept(Arithmetic, "-") {
                terms.push(self.product()?.negated(minus.offset));
            } else {
                return Ok(joined(terms, |terms| Expr::new(offset, Form::Sum(terms))));
            }
        }
    }

    fn product(&mut self) -> Result<Expr, Problem> {
        let offset = self.lexer.peek(Arithmetic).offset;
        let factors = self.separated("*", Self::factor)?;
        Ok(joined(factors, |factors| Expr::new(offset, Form::Product(factors))))
    }

    fn factor(&mut self) -> Result<Expr, Problem> {
        let token = self.lexer.take(Arithmetic);
        let offset = token.offset;
        let form = match token.kind {
            _ if token.is("(") => return self.nested(offset, |parser| parser.tuple(offset)),
            _ if token.is("-") => return Ok(self.nested(offset, Self::factor)?.negated(offset)),
            _ if token.is("if") => self.nested(offset, Self::choice)?,
            _ if token.is_any(&["inf", "infinity", "∞"]) => Form::Infinity,
            Kind::Number => Form::Number(self.constant(token)?.value),
            Kind::Word if !token.is_keyword() => Form::Metric(self.metric(token)?),
            _ => return Err(token.unexpected("a rank", "write a metric, a number, inf or an if")),
        };
        Ok(Expr::new(offset, form))
    }

    /// Parses what follows an opening parenthesis.
    fn tuple(&mut self, offset: usize) -> Result<Expr, Problem> {
        let parts = self.separated(",", Self::sum)?;
        self.lexer.expect(Arithmetic, ")", CLOSE)?;
        let tuple = joined(parts, |parts| Expr::new(offset, Form::Tuple(parts)));
        match tuple.width {
            ..=MAX_WIDTH => Ok(tuple),
            width => Err(Problem::at(
                offset,
                format!("this tuple has {width} components (use at most {MAX_WIDTH})"),
            )),
        }
    }

    /// Parses what follows `if`.
    fn choice(&mut self) -> Result<Form, Problem> {
        let condition = self.condition()?;
        self.lexer.expect(Arithmetic, "then", IF_FORM)?;
        let yes = self.sum()?;
        self.lexer.expect(Arithmetic, "else", IF_FORM)?;
        Ok(Form::If(condition, Box::new(yes), Box::new(self.sum()?)))
    }

    fn metric(&mut self, token: Token<'_>) -> Result<Metric, Problem> {
        let word = token.text.to_ascii_lowercase();
        let short = word.strip_prefix("path.").unwrap_or(&word);
        if let Some(&(_, metric)) = Metric::SPELLINGS.iter().find(|(known, _)| *known == short) {
            self.metrics.insert(metric);
            return Ok(metric);
        }
        let shorts = Metric::SPELLINGS.map(|(known, _)| known);
        let longs = shorts.map(|known| format!("path.{known}"));
        let known = longs.iter().map(String::as_str).chain(shorts).chain(["inf", "if", "minimize"]);
        let mut mend = did_you_mean(&word, known.filter(|known| *known != word));
        if mend.is_empty() {
            mend.push_str(" (use path.len, path.util or path.lat; switch names go after \"if\")");
        }
        Err(Problem::at(token.offset, format!("{} is not a metric{mend}", quoted(token.text))))
    }

    fn separated<T>(
        &mut self,
        separator: &str,
        item: fn(&mut Self) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let mut items = vec![item(self)?];
        // A name's rules for where a word ends let `or.*` be read as it is meant.
        while self.lexer.accept(lexer::Mode::Regex, separator).is_some() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn nested<T>(
        &mut self,
        offset: usize,
        inside: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        if self.depth == MAX_NESTING {
            let message = format!("this is nested too deeply (use at most {MAX_NESTING} levels)");
            return Err(Problem::at(offset, message));
        }
        self.depth += 1;
        let parsed = inside(self);
        self.depth -= 1;
        parsed
    }
}

/// A lone item stands for itself, so that spare parentheses leave the digest alone.
fn joined<T>(items: Vec<T>, join: impl FnOnce(Vec<T>) -> T) -> T {
    <[T; 1]>::try_from(items).map_or_else(join, |[only]| only)
}
