//! Fuzzes [`freshet_fuzz::chunk`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::chunk(input));
