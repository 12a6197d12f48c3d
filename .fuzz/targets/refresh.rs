#![no_main]

use vpnrr::fuzzing::REFRESH;

libfuzzer_sys::fuzz_target!(init: REFRESH.write_seeds(), |input: &[u8]| {
    REFRESH.accepts(input);
});
