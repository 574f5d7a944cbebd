//! Fuzzes [`freshet_fuzz::text_value`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::text_value(input));
