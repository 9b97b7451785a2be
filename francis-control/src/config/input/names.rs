//! The rule for node names, and suggestions for misspelt words.

const MAX_NAME_BYTES: usize = 128;

/// Checks that `name` is safe as a file name, a host name and a command's argument.
pub fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() {
        return Err("a name is empty (use letters and digits, as in s1)".to_owned());
    }
    if name.len() > MAX_NAME_BYTES {
        let start = &name[..name.floor_char_boundary(24)];
        return Err(format!(
            "the name that starts {start:?} is {} bytes long (use at most {MAX_NAME_BYTES})",
            name.len()
        ));
    }
    if let Some(bad) = name.chars().find(|&c| !c.is_ascii_alphanumeric() && !"_-.".contains(c)) {
        return Err(format!(
            "name {name:?} contains {bad:?} (use ASCII letters, digits, '_', '-' and '.')"
        ));
    }
    if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Err(format!(
            "name {name:?} starts with punctuation (start with a letter or digit)"
        ));
    }
    Ok(())
}

/// ` (did you mean "s6"?)` for the first of the closest `known` words, or nothing if none is close.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let word = word.to_lowercase();
    let allowed = (word.len() / 3).clamp(1, 3);
    known
        .into_iter()
        // Comparing lengths first keeps a huge word from costing quadratic time.
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map_or_else(String::new, |(_, closest)| format!(" (did you mean {closest:?}?)"))
}
