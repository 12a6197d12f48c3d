//! Buffers of output that count towards a total for as long as they live, however many queues share them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

struct Counted {
    bytes: Vec<u8>,
    total: Arc<AtomicUsize>,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes.len(), Relaxed);
    }
}

pub fn counted(bytes: Vec<u8>, total: &Arc<AtomicUsize>) -> Bytes {
    total.fetch_add(bytes.len(), Relaxed);
    Bytes::from_owner(Counted { bytes, total: total.clone() })
}
