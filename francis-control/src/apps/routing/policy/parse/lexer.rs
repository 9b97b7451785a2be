//! Cuts a policy into tokens on demand, because only the parser knows whether `.8` is a number or
//! two switches, and whether `a-1` is a difference or a name.

use crate::apps::routing::policy::error::{Problem, quoted};

const KEYWORDS: [&str; 6] = ["if", "then", "else", "and", "or", "not"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Arithmetic,
    Regex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Number,
    Quoted,
    Symbol,
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub offset: usize,
    /// Whether a space or a comment comes before it.
    pub spaced: bool,
}

impl Token<'_> {
    pub fn is(self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_any(self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn is_keyword(self) -> bool {
        self.is_any(&KEYWORDS)
    }

    pub fn unexpected(self, wanted: &str, mend: &str) -> Problem {
        let found = if self.kind == Kind::End { "the end".to_owned() } else { quoted(self.text) };
        Problem::at(self.offset, format!("expected {wanted}, found {found} ({mend})"))
    }
}

/// A position in the text. To look ahead, read from a copy.
#[derive(Clone, Copy)]
pub(super) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0 }
    }

    pub fn peek(mut self, mode: Mode) -> Token<'a> {
        self.take(mode)
    }

    pub fn take(&mut self, mode: Mode) -> Token<'a> {
        let rest = without_blanks(&self.text[self.offset..]);
        let (kind, length) = measure(rest, mode);
        let offset = self.text.len() - rest.len();
        let token = Token { kind, text: &rest[..length], offset, spaced: offset > self.offset };
        self.offset = offset + length;
        token
    }

    /// Takes the next token only if it is `text`.
    pub fn accept(&mut self, mode: Mode, text: &str) -> Option<Token<'a>> {
        self.peek(mode).is(text).then(|| self.take(mode))
    }

    pub fn expect(&mut self, mode: Mode, text: &str, mend: &str) -> Result<(), Problem> {
        let token = self.take(mode);
        if token.is(text) { Ok(()) } else { Err(token.unexpected(&quoted(text), mend)) }
    }
}

fn without_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !text.starts_with('#') {
            return text;
        }
        text = text.trim_start_matches(|c| c != '\n' && c != '\r');
    }
}

/// The kind and the length of the token that `text` starts with.
fn measure(text: &str, mode: Mode) -> (Kind, usize) {
    let Some(first) = text.chars().next() else { return (Kind::End, 0) };
    let run = |within: &dyn Fn(char) -> bool| text.find(|c| !within(c)).unwrap_or(text.len());
    let numeric = text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit());
    match mode {
        Mode::Arithmetic if numeric => (Kind::Number, run(&|c| c.is_ascii_digit() || c == '.')),
        Mode::Arithmetic if first.is_alphabetic() => {
            (Kind::Word, run(&|c| c.is_alphanumeric() || "_.".contains(c)))
        }
        Mode::Regex if first.is_alphanumeric() => {
            (Kind::Word, run(&|c| c.is_alphanumeric() || "_-".contains(c)))
        }
        _ if first == '"' => {
            text[1..].find('"').map_or((Kind::Symbol, 1), |inside| (Kind::Quoted, inside + 2))
        }
        _ if "<>=!".contains(first) && text[1..].starts_with('=') => (Kind::Symbol, 2),
        _ => (Kind::Symbol, first.len_utf8()),
    }
}
