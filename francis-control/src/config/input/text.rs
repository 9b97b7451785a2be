//! Turns a file's bytes into text, whichever editor or shell wrote them.

use super::Problem;

/// The size of the largest file that is read.
pub const MAX_BYTES: usize = 4 << 20;

/// The text, with no byte-order mark and with `\n` ending each line.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    check_size(bytes)?;
    // YAML starts with an ASCII character, so UTF-16 with no mark shows itself by a zero byte.
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    tidied(&text)
}

/// As [`decode`], for a format that is in ISO 8859-1 by its standard or its own declaration.
pub(crate) fn decode_latin1(bytes: &[u8]) -> Result<String, Problem> {
    check_size(bytes)?;
    // Windows puts its quotes and dashes where the standard has control codes.
    let character = |&byte| if (0x80..0xa0).contains(&byte) { '?' } else { char::from(byte) };
    tidied(&bytes.iter().map(character).collect::<String>())
}

fn check_size(bytes: &[u8]) -> Result<(), Problem> {
    if bytes.len() <= MAX_BYTES {
        return Ok(());
    }
    let limit = MAX_BYTES >> 20;
    Err(Problem::new(format!(
        "the file is larger than the limit of {limit} MiB (check that it is the right file)"
    )))
}

fn tidied(text: &str) -> Result<String, Problem> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    // The parser would take a zero byte for the end of the file, and silently drop the rest.
    match text.char_indices().find(|&(_, c)| c.is_control() && c != '\n' && c != '\t') {
        Some((offset, '\0')) => Err(not_text_after(&text.as_bytes()[..offset])),
        Some((offset, code)) => Err(Problem::at(
            line_after(&text.as_bytes()[..offset]),
            format!("there is a control character, {code:?} (remove it)"),
        )),
        None => Ok(unfenced(text)),
    }
}

/// Empties the lines of a Markdown code fence that was copied along with the whole text.
fn unfenced(mut text: String) -> String {
    let (start, end) = (text.len() - text.trim_start().len(), text.trim_end().len());
    if text[start..].starts_with("```")
        && text[..end].ends_with("\n```")
        && let Some(length) = text[start..end].find('\n')
    {
        text.truncate(end - "```".len());
        text.replace_range(start..start + length, "");
    }
    text
}

fn utf8(bytes: &[u8]) -> Result<String, Problem> {
    match str::from_utf8(bytes) {
        Ok(text) => Ok(text.to_owned()),
        Err(error) => Err(not_text_after(&bytes[..error.valid_up_to()])),
    }
}

fn utf16(bytes: &[u8], code_unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(code_unit)) {
        text.push(character.map_err(|_| not_text_after(text.as_bytes()))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(not_text_after(text.as_bytes())) }
}

fn line_after(text: &[u8]) -> usize {
    1 + text.iter().filter(|&&byte| byte == b'\n').count()
}

fn not_text_after(valid: &[u8]) -> Problem {
    Problem::at(
        line_after(valid),
        "this is not UTF-8 or UTF-16 text (save the file as plain UTF-8)",
    )
}
