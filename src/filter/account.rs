//! The memory that one neighbour causes, added up over all threads.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

/// Its clones are the same account.
#[derive(Clone, Debug, Default)]
pub struct MemoryAccount(Arc<AtomicI64>);

impl MemoryAccount {
    pub fn octets(&self) -> u64 {
        self.0.load(Relaxed).try_into().unwrap_or(0)
    }

    pub fn add(&self, octets: i64) {
        if octets != 0 {
            self.0.fetch_add(octets, Relaxed);
        }
    }

    pub fn charge(&self, octets: usize) -> Charge {
        self.add(octets as i64);
        Charge { account: self.clone(), octets }
    }
}

/// Octets that count for as long as it lives, so also while only a snapshot keeps them.
#[derive(Debug)]
pub struct Charge {
    account: MemoryAccount,
    octets: usize,
}

impl Charge {
    pub fn set(&mut self, octets: usize) {
        self.account.add(octets as i64 - self.octets as i64);
        self.octets = octets;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
