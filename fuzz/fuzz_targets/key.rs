//! Fuzzes [`freshet_fuzz::key`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::key(input));
