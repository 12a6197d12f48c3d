#![no_main]

use vpnrr::fuzzing::FRAME;

libfuzzer_sys::fuzz_target!(init: FRAME.write_seeds(), |input: &[u8]| {
    FRAME.accepts(input);
});
