#![no_main]

use vpnrr::fuzzing::NOTIFICATION;

libfuzzer_sys::fuzz_target!(init: NOTIFICATION.write_seeds(), |input: &[u8]| {
    NOTIFICATION.accepts(input);
});
