#![no_main]

use vpnrr::fuzzing::BFD;

libfuzzer_sys::fuzz_target!(init: BFD.write_seeds(), |input: &[u8]| {
    BFD.accepts(input);
});
