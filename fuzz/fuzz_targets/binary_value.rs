//! Fuzzes [`freshet_fuzz::binary_value`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::binary_value(input));
