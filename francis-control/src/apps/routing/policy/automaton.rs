//! Builds one deterministic automaton that runs all of a policy's regular expressions at once:
//! Thompson's construction, then subsets. `tags` minimises it, once for each goal.

use std::collections::HashMap;

use super::error::Problem;
use super::regex::Regex;
use super::syntax::Syntax;

// Subsets can multiply, so the size and the work are both bounded.
const MAX_STATES: usize = 4096;
const MAX_TRANSITIONS: usize = 1 << 17;
const MAX_WORK: usize = 20_000_000;

/// State 0 is the start. The alphabet is that of [`Syntax::symbol`].
pub(super) struct Automaton {
    pub states: Vec<State>,
}

pub(super) struct State {
    /// Bit `i` is set if regular expression `i` matches a path that ends in this state.
    pub matched: u8,
    /// The next state for each symbol.
    pub next: Vec<usize>,
}

impl Automaton {
    pub fn new(syntax: &Syntax) -> Result<Self, Problem> {
        let symbols = syntax.names.len() + 1;
        let mut nfa = Nfa { syntax, places: Vec::new(), work: 0 };
        let mut entries = Vec::new();
        for (index, regex) in syntax.regexes.iter().enumerate() {
            let accept = nfa.push(NfaState::Accept(1 << index));
            entries.push(nfa.add(regex, accept));
        }

        let mut subsets = vec![nfa.closure(entries)];
        let mut numbers = HashMap::from([(subsets[0].clone(), 0)]);
        let mut states = Vec::new();
        while let Some(subset) = subsets.get(states.len()).cloned() {
            let mut next = Vec::with_capacity(symbols);
            for symbol in 0..symbols {
                next.push(*numbers.entry(nfa.step(&subset, symbol)).or_insert_with_key(|new| {
                    subsets.push(new.clone());
                    subsets.len() - 1
                }));
                if subsets.len() > MAX_STATES.min(MAX_TRANSITIONS / symbols) || nfa.work > MAX_WORK
                {
                    return Err(Problem::whole(
                        "its regular expressions make too large an automaton (use fewer names, \
                         and fewer single dots after a .*)",
                    ));
                }
            }
            states.push(State { matched: nfa.matched(&subset), next });
        }
        Ok(Self { states })
    }
}

/// A state of the nondeterministic automaton.
enum NfaState {
    Take { symbols: Vec<bool>, next: usize },
    Fork(Vec<usize>),
    Accept(u8),
}

struct Nfa<'a> {
    syntax: &'a Syntax,
    places: Vec<NfaState>,
    work: usize,
}

impl Nfa<'_> {
    fn push(&mut self, place: NfaState) -> usize {
        self.places.push(place);
        self.places.len() - 1
    }

    /// The state from which a match of `regex` leads to `next`.
    fn add(&mut self, regex: &Regex, next: usize) -> usize {
        match regex {
            Regex::Switch { names, except } => {
                let mut symbols = vec![*except; self.syntax.names.len() + 1];
                for name in names {
                    symbols[self.syntax.symbol(name)] = !except;
                }
                self.push(NfaState::Take { symbols, next })
            }
            Regex::Sequence(parts) => parts.iter().rfold(next, |next, part| self.add(part, next)),
            Regex::Choice(parts) => {
                let entries = parts.iter().map(|part| self.add(part, next)).collect();
                self.push(NfaState::Fork(entries))
            }
            Regex::Repeat { inner, optional, many } => {
                let exit = self.push(NfaState::Fork(vec![next]));
                let entry = self.add(inner, exit);
                if *many {
                    self.places[exit] = NfaState::Fork(vec![entry, next]);
                }
                if *optional { self.push(NfaState::Fork(vec![entry, next])) } else { entry }
            }
        }
    }

    fn step(&mut self, subset: &[usize], symbol: usize) -> Vec<usize> {
        self.work += subset.len();
        let moved = subset.iter().filter_map(|&place| match &self.places[place] {
            NfaState::Take { symbols, next } if symbols[symbol] => Some(*next),
            _ => None,
        });
        self.closure(moved.collect())
    }

    /// The ε-closure: follows every fork, and returns the states beyond them in order.
    fn closure(&mut self, mut pending: Vec<usize>) -> Vec<usize> {
        let mut seen = vec![false; self.places.len()];
        let mut subset = Vec::new();
        while let Some(place) = pending.pop() {
            self.work += 1;
            if !std::mem::replace(&mut seen[place], true) {
                match &self.places[place] {
                    NfaState::Fork(targets) => pending.extend(targets),
                    _ => subset.push(place),
                }
            }
        }
        subset.sort_unstable();
        subset
    }

    fn matched(&self, subset: &[usize]) -> u8 {
        subset.iter().fold(0, |bits, &place| match self.places[place] {
            NfaState::Accept(bit) => bits | bit,
            _ => bits,
        })
    }
}
