#![no_main]

use vpnrr::fuzzing::MVPN;

libfuzzer_sys::fuzz_target!(init: MVPN.write_seeds(), |input: &[u8]| {
    MVPN.accepts(input);
});
