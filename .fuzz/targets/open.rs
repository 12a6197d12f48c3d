#![no_main]

use vpnrr::fuzzing::OPEN;

libfuzzer_sys::fuzz_target!(init: OPEN.write_seeds(), |input: &[u8]| {
    OPEN.accepts(input);
});
