#![no_main]

use vpnrr::fuzzing::CONFIG;

libfuzzer_sys::fuzz_target!(init: CONFIG.write_seeds(), |input: &[u8]| {
    CONFIG.accepts(input);
});
