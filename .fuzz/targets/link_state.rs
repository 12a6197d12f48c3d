#![no_main]

use vpnrr::fuzzing::LINK_STATE;

libfuzzer_sys::fuzz_target!(init: LINK_STATE.write_seeds(), |input: &[u8]| {
    LINK_STATE.accepts(input);
});
