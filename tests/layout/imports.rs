//! Follows each path that a module names to the file that defines the item.

use std::collections::BTreeSet;

use crate::source::{Crate, Kind, Mention, Path};

/// A longer chain of `use` declarations can only be a loop of them.
const MAX_STEPS: usize = 8;

/// One file's first mention of an item that is defined elsewhere.
pub struct Import {
    /// The file and line.
    pub place: String,
    pub from: Path,
    pub target: Target,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Module(Path),
    /// The module that defines an item, and the item's name.
    Item(Path, String),
    /// Another crate's item, or a name from the prelude. A macro's name ends with `!`.
    Outside(Path),
}

pub fn of(modules: &Crate) -> Vec<Import> {
    let (mut imports, mut seen) = (Vec::new(), BTreeSet::new());
    for (path, module) in modules {
        for mention in &module.mentions {
            let Some(target) = target(modules, path, mention) else { continue };
            if seen.insert((&module.file, target.clone())) {
                let place = format!("{}:{}", module.file, mention.line);
                imports.push(Import { place, from: module.file_module.clone(), target });
            }
        }
    }
    imports
}

fn target(modules: &Crate, from: &Path, Mention { path, kind, .. }: &Mention) -> Option<Target> {
    let (owner, name) = match resolve(modules, from, path, *kind == Kind::Glob, MAX_STEPS) {
        Target::Item(owner, name) => (owner, name),
        Target::Module(owner) if *kind == Kind::Glob => (owner, "*".into()),
        // What counts is each item that is then named through the module.
        Target::Module(_) => return None,
        Target::Outside(mut path) if *kind == Kind::MacroCall => {
            // A module sees the macros of its ancestors with no `use`.
            let mut ancestors = (0..from.len()).rev().map(|length| &from[..length]);
            match ancestors.find(|&it| path.len() == 1 && modules[it].macros.contains(&path[0])) {
                Some(owner) => (owner.to_vec(), path.remove(0)),
                None => {
                    path.last_mut()?.push('!');
                    return Some(Target::Outside(path));
                }
            }
        }
        outside => return Some(outside),
    };
    let is_own_child = *kind == Kind::ReExport && owner.starts_with(from);
    let owner = &modules[&owner].file_module;
    (!is_own_child && *owner != modules[from].file_module)
        .then(|| Target::Item(owner.clone(), name))
}

/// A module and a function may have one name. `wants_module` says which the last segment means.
fn resolve(
    modules: &Crate,
    from: &Path,
    path: &[String],
    wants_module: bool,
    steps: usize,
) -> Target {
    let mut module = from.clone();
    for (index, name) in path.iter().enumerate() {
        let rest = &path[index + 1..];
        let found = match name.as_str() {
            "crate" => Some(Target::Module(Path::new())),
            "self" => continue,
            "super" => module.split_last().map(|(_, parent)| Target::Module(parent.to_vec())),
            _ => look_up(modules, &module, name, wants_module || !rest.is_empty(), steps),
        };
        match found {
            Some(Target::Module(next)) => module = next,
            Some(Target::Outside(start)) => return Target::Outside([&start, rest].concat()),
            Some(item) => return item,
            None if index == 0 => return Target::Outside(path.to_vec()),
            // A macro defines it.
            None => return Target::Item(module, name.clone()),
        }
    }
    Target::Module(module)
}

fn look_up(
    modules: &Crate,
    at: &Path,
    name: &str,
    wants_module: bool,
    steps: usize,
) -> Option<Target> {
    let (module, steps) = (&modules[at], steps.checked_sub(1)?);
    let child = || {
        let path = [&at[..], &[name.to_owned()]].concat();
        modules.contains_key(&path).then_some(Target::Module(path))
    };
    // Only types have members, and their names are in upper case.
    let is_item =
        module.items.contains(name) && !(wants_module && name.starts_with(char::is_lowercase));
    let through = |glob: &Path| match resolve(modules, at, glob, true, steps.min(2)) {
        Target::Module(other) if other != *at => {
            look_up(modules, &other, name, wants_module, steps)
        }
        _ => None,
    };
    (wants_module.then(child).flatten())
        .or_else(|| is_item.then(|| Target::Item(at.clone(), name.to_owned())))
        .or_else(|| {
            let alias =
                module.aliases.get(name).filter(|alias| alias[0] != name || !wants_module)?;
            Some(resolve(modules, at, alias, wants_module, steps))
        })
        .or_else(child)
        .or_else(|| module.globs.iter().find_map(through))
}
