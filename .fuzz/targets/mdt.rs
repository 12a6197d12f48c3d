#![no_main]

use vpnrr::fuzzing::MDT;

libfuzzer_sys::fuzz_target!(init: MDT.write_seeds(), |input: &[u8]| {
    MDT.accepts(input);
});
