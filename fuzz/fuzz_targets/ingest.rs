//! Fuzzes [`freshet_fuzz::ingest`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::ingest(input));
