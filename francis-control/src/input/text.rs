//! Turns a file's bytes into text, whichever editor or shell wrote them.

use super::{MAX_BYTES, Problem};

/// The text, with no byte-order mark and with `\n` ending each line.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    if bytes.len() > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        return Err(Problem::new(format!(
            "the file is larger than the limit of {limit} MiB (check that it is the right file)"
        )));
    }
    // YAML starts with an ASCII character, so UTF-16 with no mark shows itself by a zero byte.
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    // The parser would take a zero byte for the end of the file, and silently drop the rest.
    match text.char_indices().find(|&(_, c)| c.is_control() && c != '\n' && c != '\t') {
        Some((offset, _)) => Err(not_text_after(&text.as_bytes()[..offset])),
        None => Ok(text),
    }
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

fn not_text_after(valid: &[u8]) -> Problem {
    let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
    Problem::at(line, "this is not UTF-8 or UTF-16 text (save the file as plain UTF-8)")
}
