//! Reads GML: keys, each followed by a word, a quoted string or a list in brackets.

use quick_xml::escape::resolve_xml_entity;

use super::attributed::Graph;
use super::item::Item;
use super::notes::quoted;
use crate::config::input::{MAX_DEPTH, Problem, too_deep};

pub(super) const NO_GRAPH: &str = "there is no graph (GML starts with \"graph [\")";
/// How far into a file its graph may start, after such keys as `Creator` and `Version`.
const PREAMBLE_TOKENS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Word(&'a str),
    Text(&'a str),
    Open,
    Close,
    End,
}

struct Lexer<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Lexer<'a> {
    /// A lexer just inside the file's graph.
    fn in_graph(text: &'a str) -> Option<Self> {
        let mut lexer = Self { rest: text, line: 1 };
        let mut follows_graph = false;
        for _ in 0..PREAMBLE_TOKENS {
            follows_graph = match lexer.token().ok()? {
                Token::Open if follows_graph => return Some(lexer),
                Token::Word(word) if word.contains([':', '{', '<']) => return None,
                Token::Word(word) => word.eq_ignore_ascii_case("graph"),
                _ => false,
            };
        }
        None
    }

    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.bytes().filter(|&byte| byte == b'\n').count();
        self.rest = rest;
        taken
    }

    fn advance_to(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        self.advance(self.rest.find(is_end).unwrap_or(self.rest.len()))
    }

    fn token(&mut self) -> Result<Token<'a>, Problem> {
        self.advance_to(|c| !c.is_whitespace());
        while self.rest.starts_with('#') {
            self.advance_to(|c| c == '\n');
            self.advance_to(|c| !c.is_whitespace());
        }
        Ok(match self.rest.chars().next() {
            None => Token::End,
            Some('[' | ']') => {
                if self.advance(1) == "[" {
                    Token::Open
                } else {
                    Token::Close
                }
            }
            Some('"') => {
                let unclosed = || Problem::at(self.line, "a string never ends (add its \")");
                let length = self.rest[1..].find('"').ok_or_else(unclosed)?;
                Token::Text(&self.advance(length + 2)[1..=length])
            }
            Some(_) => Token::Word(self.advance_to(|c| c.is_whitespace() || "[]\"".contains(c))),
        })
    }

    /// The next key of the list that opened on line `opened`, with the start of its value.
    fn pair(&mut self, opened: usize) -> Result<Option<(&'a str, Token<'a>)>, Problem> {
        let found = match self.token()? {
            Token::Close => return Ok(None),
            Token::End => {
                return Err(Problem::at(
                    opened,
                    "this \"[\" is never closed (is the file cut short?)",
                ));
            }
            Token::Word(key) if key.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                let line = self.line;
                return match self.token()? {
                    Token::Close | Token::End => Err(Problem::at(
                        line,
                        format!("key {} has no value (add one)", quoted(key)),
                    )),
                    value => Ok(Some((key, value))),
                };
            }
            Token::Word(text) | Token::Text(text) => text,
            Token::Open => "[",
        };
        let found = quoted(found);
        let message =
            format!("expected a key, found {found} (check the quotes and values up to here)");
        Err(Problem::at(self.line, message))
    }

    /// The plain values of a list that has just opened. Lists inside it only say how to draw it.
    fn item(&mut self, depth: usize) -> Result<Item, Problem> {
        if depth > MAX_DEPTH {
            return Err(too_deep(self.line));
        }
        let (opened, mut item) = (self.line, Item::at(self.line));
        while let Some((key, value)) = self.pair(opened)? {
            match value {
                Token::Word(word) => item.set(key, self.line, word),
                Token::Text(text) => item.set(key, self.line, &unescaped(text)),
                _ => drop(self.item(depth + 1)?),
            }
        }
        Ok(item)
    }
}

pub(super) fn is_gml(text: &str) -> bool {
    Lexer::in_graph(text).is_some()
}

pub(super) fn read(text: &str) -> Result<Graph, Problem> {
    let mut lexer = Lexer::in_graph(text).ok_or_else(|| Problem::new(NO_GRAPH))?;
    let (opened, mut graph) = (lexer.line, Graph::default());
    while let Some((key, value)) = lexer.pair(opened)? {
        match (key.to_ascii_lowercase().as_str(), value) {
            ("node", Token::Open) => graph.nodes.push(lexer.item(2)?),
            ("edge", Token::Open) => graph.edges.push(lexer.item(2)?),
            ("directed", Token::Word(flag) | Token::Text(flag)) => graph.is_directed = flag == "1",
            (_, Token::Open) => drop(lexer.item(2)?),
            _ => {}
        }
    }
    // A stray bracket would otherwise drop the rest of the network silently.
    let closed = lexer.line;
    if lexer.token()? != Token::End {
        let message = format!(
            "more follows the graph, which ends on line {closed} (keep one graph, and check its brackets)"
        );
        return Err(Problem::at(lexer.line, message));
    }
    Ok(graph)
}

/// The text with its entities replaced. Any other `&` stands for itself, as in `AT&T`.
pub(super) fn unescaped(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let resolved = piece.split_once(';').and_then(|(name, rest)| Some((entity(name)?, rest)));
        let (character, rest) = resolved.unwrap_or(('&', piece));
        plain.push(character);
        plain.push_str(rest);
    }
    plain
}

fn entity(name: &str) -> Option<char> {
    const ACCENTS: [&str; 9] =
        ["acute", "grave", "circ", "uml", "tilde", "ring", "cedil", "slash", "caron"];
    if let Some(number) = name.strip_prefix('#') {
        let (digits, radix) = number.strip_prefix(['x', 'X']).map_or((number, 10), |hex| (hex, 16));
        return char::from_u32(u32::from_str_radix(digits, radix).ok()?);
    }
    // Names are ASCII, so the letter of `&uuml;` is all that is needed of it.
    let is_accented = name.get(1..).is_some_and(|accent| ACCENTS.contains(&accent));
    let text = match name {
        "nbsp" => " ",
        "szlig" => "ß",
        _ if is_accented => name,
        _ => resolve_xml_entity(name)?,
    };
    text.chars().next()
}
