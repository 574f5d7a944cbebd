//! Fuzzes [`freshet_fuzz::sql`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| freshet_fuzz::sql(input));
