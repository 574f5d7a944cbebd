//! Fuzzes [`freshet_fuzz::kafka`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::kafka(input));
