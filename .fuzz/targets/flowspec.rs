#![no_main]

use vpnrr::fuzzing::FLOWSPEC;

libfuzzer_sys::fuzz_target!(init: FLOWSPEC.write_seeds(), |input: &[u8]| {
    FLOWSPEC.accepts(input);
});
