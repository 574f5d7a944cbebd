//! Fuzzes [`freshet_fuzz::row`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::row(input));
