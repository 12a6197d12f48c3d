//! What the clock needs to know of the PEs' tables, whatever the kind of workload.

use super::check::Tally;
use super::ledger::Ledger;
use super::plan::Plan;
use super::sessions::Session;

pub trait Checker {
    /// The routes of the workload.
    type Plan;

    /// Enters the body of an UPDATE from the reflector.
    fn receive(&mut self, session: Session, body: &[u8]);
    /// The routes that PEs have yet to gain, lose or replace, apart from those of `laggard`.
    fn outstanding(&self, laggard: Option<usize>) -> usize;
    fn tally(&self) -> Tally;
    /// The first delivery that cannot be right, in words.
    fn take_fault(&mut self) -> Option<String>;
    /// How the PEs' tables differ from what they should be, in words.
    fn differences(&self) -> String;
}

impl Checker for Ledger {
    type Plan = Plan;

    #[inline]
    fn receive(&mut self, session: Session, body: &[u8]) {
        Ledger::receive(self, session, body);
    }

    fn outstanding(&self, laggard: Option<usize>) -> usize {
        self.outstanding - laggard.map_or(0, |pe| self.outstanding_at(pe))
    }

    fn tally(&self) -> Tally {
        self.tally
    }

    fn take_fault(&mut self) -> Option<String> {
        self.fault.take()
    }

    fn differences(&self) -> String {
        Ledger::differences(self)
    }
}
