#![no_main]

use vpnrr::fuzzing::MRT;

libfuzzer_sys::fuzz_target!(init: MRT.write_seeds(), |input: &[u8]| {
    MRT.accepts(input);
});
