//! Parses a regular expression over switch names.

use std::collections::BTreeSet;

use super::lexer::{Kind, Mode, Token};
use super::{CLOSE, Parser, joined};
use crate::apps::routing::policy::error::{Problem, quoted};
use crate::apps::routing::policy::regex::Regex;
use crate::config::input::check_name;

impl Parser<'_> {
    pub(super) fn regex(&mut self) -> Result<Regex, Problem> {
        let mut choices = vec![self.sequence()?];
        while self.lexer.peek(Mode::Regex).is("|") || self.plus_is_a_choice() {
            self.lexer.take(Mode::Regex);
            choices.push(self.sequence()?);
        }
        Ok(joined(choices, Regex::Choice))
    }

    /// Contra writes `a + b` for a choice, which leaves `a+ b` for repetition.
    fn plus_is_a_choice(&self) -> bool {
        let mut ahead = self.lexer;
        let (plus, after) = (ahead.take(Mode::Regex), ahead.take(Mode::Regex));
        plus.is("+") && plus.spaced && after.spaced && starts_an_item(after)
    }

    fn sequence(&mut self) -> Result<Regex, Problem> {
        let mut items = vec![self.repetition()?];
        while starts_an_item(self.lexer.peek(Mode::Regex)) {
            items.push(self.repetition()?);
        }
        Ok(joined(items, Regex::Sequence))
    }

    fn repetition(&mut self) -> Result<Regex, Problem> {
        let mut item = self.item()?;
        loop {
            item = match self.lexer.peek(Mode::Regex).text {
                "*" => item.repeated(true, true),
                "?" => item.repeated(true, false),
                "+" if !self.plus_is_a_choice() => item.repeated(false, true),
                _ => return Ok(item),
            };
            self.lexer.take(Mode::Regex);
        }
    }

    fn item(&mut self) -> Result<Regex, Problem> {
        let token = self.lexer.take(Mode::Regex);
        match token.text {
            "." => Ok(Regex::Switch { names: BTreeSet::new(), except: true }),
            "[" => self.set(),
            "(" => {
                let inner = self.nested(token.offset, Self::regex)?;
                self.lexer.expect(Mode::Regex, ")", CLOSE)?;
                Ok(inner)
            }
            _ => {
                let name = self.name(token, "write names and dots, as in .* s1 .*")?;
                Ok(Regex::Switch { names: BTreeSet::from([name]), except: false })
            }
        }
    }

    /// Parses a set of switch names, after its `[`.
    fn set(&mut self) -> Result<Regex, Problem> {
        let except = self.lexer.accept(Mode::Regex, "^").is_some();
        let mut names = BTreeSet::new();
        while names.is_empty() || self.lexer.accept(Mode::Regex, "]").is_none() {
            let token = self.lexer.take(Mode::Regex);
            names.insert(self.name(token, "write a set as [s1 s2] or [^s1 s2]")?);
            self.lexer.accept(Mode::Regex, ",");
        }
        Ok(Regex::Switch { names, except })
    }

    fn name(&mut self, token: Token<'_>, mend: &str) -> Result<String, Problem> {
        let name = match token.kind {
            Kind::Quoted => token.text.trim_matches('"'),
            Kind::Word if token.is_keyword() => {
                let mend = format!("{mend}; put a name that is a keyword in double quotes");
                return Err(token.unexpected("a switch", &mend));
            }
            Kind::Word => {
                self.refuse_a_dot_inside(token)?;
                token.text
            }
            _ if token.is("\"") => {
                return Err(Problem::at(token.offset, "this quote is not closed (add another)"));
            }
            _ => return Err(token.unexpected("a switch", mend)),
        };
        check_name(name).map_err(|message| Problem::at(token.offset, message))?;
        self.names.insert(name.to_ascii_lowercase());
        Ok(name.to_ascii_lowercase())
    }

    fn refuse_a_dot_inside(&self, word: Token<'_>) -> Result<(), Problem> {
        let mut ahead = self.lexer;
        let (dot, after) = (ahead.take(Mode::Regex), ahead.take(Mode::Regex));
        if !dot.is(".") || dot.spaced || after.spaced || after.kind != Kind::Word {
            return Ok(());
        }
        let whole = quoted(&format!("{}.{}", word.text, after.text));
        let message = if word.is("path") {
            format!("{whole} is not a condition (compare it with a constant, as in path.len < 4)")
        } else {
            format!(
                "{whole} could be one switch or three (put the name in double quotes, or put \
                 spaces around the dot)"
            )
        };
        Err(Problem::at(word.offset, message))
    }
}

fn starts_an_item(token: Token<'_>) -> bool {
    match token.kind {
        Kind::Word => !token.is_keyword(),
        Kind::Quoted => true,
        _ => token.is_any(&[".", "(", "[", "\""]),
    }
}
