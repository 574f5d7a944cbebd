//! A script's bytes as text, however an editor saved them.
//!
//! A byte-order mark is believed; without one the script must be UTF-8. Line ends become LF
//! everywhere, in literals too, so a script means the same wherever it was checked out.

/// The text, or `LINE: problem`.
pub fn text(bytes: Vec<u8>) -> Result<String, String> {
    let text = match bytes.as_slice() {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let (valid, invalid) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
            problem(valid, &format!("byte 0x{:02x} is not UTF-8", invalid[0]))
        })?,
    };
    if let Some((before, _)) = text.split_once('\0') {
        return Err(problem(before.as_bytes(), "a zero byte, as in UTF-16 or a binary file"));
    }
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    Ok(if text.contains('\n') { text.replace("\r\n", "\n") } else { text.replace('\r', "\n") })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| problem(text.as_bytes(), "invalid UTF-16"))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(problem(text.as_bytes(), "invalid UTF-16")) }
}

fn problem(before: &[u8], what: &str) -> String {
    let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
    format!("{line}: {what}. Save the script as UTF-8.")
}
