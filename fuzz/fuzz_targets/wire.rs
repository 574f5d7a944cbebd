//! Fuzzes [`freshet_fuzz::wire`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::wire(input));
