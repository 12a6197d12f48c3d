#![no_main]

use vpnrr::fuzzing::UPDATE;

libfuzzer_sys::fuzz_target!(init: UPDATE.write_seeds(), |input: &[u8]| {
    UPDATE.accepts(input);
});
