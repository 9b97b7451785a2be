//! Reads YAML that is indented with tabs, which its standard forbids and editors still produce.

use super::Problem;
use super::tree::{self, Node, Value};

const WIDTHS: [usize; 4] = [2, 4, 6, 8];

/// The tree of `text` as it is, or else the one on which all usual tab widths that give one agree.
pub(super) fn build(text: &str) -> Result<Node, Problem> {
    let strict = tree::build(text);
    let is_tabbed = |line: &str| !line.trim().is_empty() && indentation(line).contains('\t');
    let Some(first) = text.lines().position(is_tabbed).filter(|_| strict.is_err()) else {
        return strict;
    };
    let mut reading: Result<(usize, Node), Problem> = Err(Problem::new(""));
    for width in WIDTHS {
        reading = match (reading, tree::build(&expanded(text, width))) {
            (Ok((other, before)), Ok(root)) if !is_alike(&before, &root) => {
                let message = format!(
                    "tabs indent the file from here, and it means one thing if they are {other} \
                     columns wide and another if {width} (indent with spaces)"
                );
                return Err(Problem::at(first + 1, message));
            }
            (Ok(before), _) => Ok(before),
            (Err(_), Ok(root)) => Ok((width, root)),
            // The width that gets furthest is the likeliest to be the author's.
            (Err(before), Err(problem)) if before.line > problem.line => Err(before),
            (Err(_), Err(problem)) => Err(problem),
        };
    }
    reading.map(|(_, root)| root).map_err(|mut problem| {
        if problem.message.starts_with("not valid YAML") {
            problem.message +=
                &format!("; line {} is indented with a tab, so try spaces", first + 1);
        }
        problem
    })
}

fn indentation(line: &str) -> &str {
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

fn expanded(text: &str, width: usize) -> String {
    let mut spaced = String::with_capacity(text.len());
    for line in text.split_inclusive('\n') {
        // A tab after a list's dash sets the column of the item's keys.
        let rest = line.trim_start_matches([' ', '\t', '-']);
        let mut column = 0;
        for character in line[..line.len() - rest.len()].chars() {
            let (character, count) =
                if character == '\t' { (' ', width - column % width) } else { (character, 1) };
            spaced.extend(std::iter::repeat_n(character, count));
            column += count;
        }
        spaced.push_str(rest);
    }
    spaced
}

fn is_alike(a: &Node, b: &Node) -> bool {
    match (&a.value, &b.value) {
        (Value::List(a), Value::List(b)) => {
            a.len() == b.len() && a.iter().zip(&**b).all(|(a, b)| is_alike(a, b))
        }
        (Value::Mapping(a), Value::Mapping(b)) => {
            a.len() == b.len()
                && a.iter().zip(&**b).all(|(a, b)| a.key == b.key && is_alike(&a.value, &b.value))
        }
        // The width shows inside a block of text, where no format gives it a meaning.
        _ => a
            .text()
            .zip(b.text())
            .is_some_and(|(a, b)| a.split_whitespace().eq(b.split_whitespace())),
    }
}
