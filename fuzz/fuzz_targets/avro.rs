//! Fuzzes [`freshet_fuzz::avro`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::avro(input));
