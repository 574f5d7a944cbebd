//! Runs each target on the lines of its file in `inputs/`: its seeds, and all that it has found.

#![cfg(feature = "server")]

use std::panic::catch_unwind;
use std::thread;

/// As much as the server gives a statement.
const STACK_BYTES: usize = 64 << 20;

/// The bytes that a line stands for. Its escapes are `\xNN`, `\n` and `\\`.
fn unescape(line: &str) -> Vec<u8> {
    let (mut rest, mut bytes) = (line.as_bytes(), Vec::new());
    loop {
        let (byte, length) = match rest {
            [] => return bytes,
            [b'\\', b'x', digits @ ..] => {
                (u8::from_str_radix(str::from_utf8(&digits[..2]).unwrap(), 16).unwrap(), 4)
            }
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', ..] => panic!("an unknown escape in {line}"),
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn replay(target: fn(&[u8]), inputs: &'static str) {
    let fails = move |line: &&str| catch_unwind(|| target(&unescape(line))).is_err();
    let run =
        move || Vec::from_iter(inputs.lines().filter(|it| !it.starts_with("# ")).filter(fails));
    let failed = thread::Builder::new().stack_size(STACK_BYTES).spawn(run).unwrap().join().unwrap();
    assert_eq!(failed, [""; 0]);
}

macro_rules! targets {
    ($($target:ident)*) => {$(
        #[test]
        fn $target() {
            replay(freshet_fuzz::$target, include_str!(concat!("../inputs/", stringify!($target), ".txt")));
        }
    )*};
}

targets!(avro binary_value chunk copy ingest kafka key position records row sql text_value wire);
