#![no_main]

use vpnrr::fuzzing::VPLS;

libfuzzer_sys::fuzz_target!(init: VPLS.write_seeds(), |input: &[u8]| {
    VPLS.accepts(input);
});
