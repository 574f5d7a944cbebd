//! Fuzzes [`freshet_fuzz::position`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::position(input));
