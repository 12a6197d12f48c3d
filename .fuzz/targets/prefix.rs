#![no_main]

use vpnrr::fuzzing::PREFIX;

libfuzzer_sys::fuzz_target!(init: PREFIX.write_seeds(), |input: &[u8]| {
    PREFIX.accepts(input);
});
