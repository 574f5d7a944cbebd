//! Fuzzes [`freshet_fuzz::copy`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::copy(input));
