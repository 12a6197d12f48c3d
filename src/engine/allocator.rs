//! Gives freed memory back to the system. mimalloc does that only in the course of later allocations on the same
//! thread, of which an idle thread has none.

use std::time::{Duration, Instant};

/// The work after which a thread may have freed enough to matter, and how long it then waits for more to follow.
const WORK: Duration = Duration::from_millis(10);
const DELAY: Duration = Duration::from_secs(2);

/// Gives back what this thread has freed.
pub fn trim_memory() {
    // SAFETY: it takes no pointer, and may be called on any thread, also where another allocator is in use.
    unsafe { libmimalloc_sys::mi_collect(true) };
}

/// One for each thread.
#[derive(Default)]
pub struct Trimmer {
    /// The time that the thread had worked when it last trimmed.
    busy_then: Duration,
    due: Option<Instant>,
}

impl Trimmer {
    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    /// `busy` is the time that the thread has worked in all.
    pub fn tick(&mut self, busy: Duration, now: Instant) {
        match self.due {
            None if busy >= self.busy_then + WORK => self.due = Some(now + DELAY),
            Some(due) if due <= now => {
                trim_memory();
                (self.busy_then, self.due) = (busy, None);
            }
            _ => {}
        }
    }
}
