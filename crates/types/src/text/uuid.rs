//! `uuid`: 32 hexadecimal digits, perhaps in braces, with a hyphen allowed after any four.

use super::invalid_text;
use super::scan::{Scanner, hex_digit, hex_pair};
use crate::Result;

pub(super) fn parse(input: &[u8]) -> Result<[u8; 16]> {
    read(Scanner(input)).ok_or_else(|| invalid_text("uuid", input))
}

fn read(mut scanner: Scanner) -> Option<[u8; 16]> {
    let braced = scanner.eat(b'{');
    let mut uuid = [0; 16];
    for (index, byte) in uuid.iter_mut().enumerate() {
        if index > 0 && index % 2 == 0 {
            scanner.eat(b'-');
        }
        *byte = (hex_digit(scanner.take()?)? << 4) | hex_digit(scanner.take()?)?;
    }
    (scanner.eat(b'}') == braced && scanner.is_done()).then_some(uuid)
}

pub(super) fn write(uuid: [u8; 16], out: &mut Vec<u8>) {
    for (index, byte) in uuid.into_iter().enumerate() {
        if matches!(index, 4 | 6 | 8 | 10) {
            out.push(b'-');
        }
        out.extend_from_slice(&hex_pair(byte));
    }
}
