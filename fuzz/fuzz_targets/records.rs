//! Fuzzes [`freshet_fuzz::records`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::records(input));
