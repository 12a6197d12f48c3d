//! Healthy sessions outlast what other PEs do.

use crate::loads::storm;

fn assert_no_bystander_expires(pes: u32, targets: u32) {
    let mut closed = storm::bystanders(pes, targets);
    closed.retain(|tally| tally.closed);
    assert!(closed.is_empty(), "{} sessions ended, such as {:?}", closed.len(), closed[0]);
}

/// A fifth of the memberships of the full size, among twice the PEs: what is long grows with the PEs of one RT.
#[test]
fn no_healthy_session_expires_while_many_pes_join_and_leave() {
    assert_no_bystander_expires(3000, 100);
}

#[test]
#[ignore = "slow"]
fn no_healthy_session_expires_while_many_pes_join_and_leave_a_thousand_targets() {
    assert_no_bystander_expires(1500, 1000);
}
