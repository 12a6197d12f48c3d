#![no_main]

use vpnrr::fuzzing::SESSION;

libfuzzer_sys::fuzz_target!(init: SESSION.write_seeds(), |input: &[u8]| {
    SESSION.accepts(input);
});
