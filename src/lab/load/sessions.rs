//! The numbering of sessions. Each PE has one with each reflector, and a PE's sessions have consecutive numbers.

use std::ops::Range;

use super::report::Failure;

/// One PE's session with one reflector. The number is its place in the fleet, and with one reflector that of the PE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Session(pub usize);

/// A reflector of a pair. One that stands alone is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Member {
    #[value(name = "1")]
    First,
    #[value(name = "2")]
    Second,
}

impl Member {
    pub fn number(self) -> u8 {
        match self {
            Self::First => 1,
            Self::Second => 2,
        }
    }

    pub fn twin(self) -> Self {
        match self {
            Self::First => Self::Second,
            Self::Second => Self::First,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topology {
    Single,
    Pair,
}

impl Topology {
    pub fn reflectors(self) -> usize {
        match self {
            Self::Single => 1,
            Self::Pair => 2,
        }
    }

    /// The numbers of all sessions of these PEs.
    pub fn numbers(self, pes: Range<usize>) -> Range<usize> {
        pes.start * self.reflectors()..pes.end * self.reflectors()
    }

    pub fn sessions(self, pe: usize) -> impl ExactSizeIterator<Item = Session> {
        self.numbers(pe..pe + 1).map(Session)
    }

    #[inline]
    pub fn pe(self, session: Session) -> usize {
        match self {
            Self::Single => session.0,
            Self::Pair => session.0 / 2,
        }
    }

    pub fn member(self, session: Session) -> Member {
        if session.0.is_multiple_of(self.reflectors()) { Member::First } else { Member::Second }
    }

    /// The receiving end of a session, in words.
    pub fn describe(self, session: Session) -> String {
        let pe = self.pe(session) + 1;
        match self {
            Self::Single => format!("PE {pe}"),
            Self::Pair => format!("PE {pe} (reflector {})", self.member(session).number()),
        }
    }

    /// On a pair, adds to the failure of a session which reflector it was with.
    pub fn locate(self, session: Session, failure: Failure) -> Failure {
        match self {
            Self::Single => failure,
            Self::Pair => Failure::AtMember { member: self.member(session), cause: Box::new(failure) },
        }
    }
}
