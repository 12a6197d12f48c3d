#![no_main]

use vpnrr::fuzzing::SR_POLICY;

libfuzzer_sys::fuzz_target!(init: SR_POLICY.write_seeds(), |input: &[u8]| {
    SR_POLICY.accepts(input);
});
