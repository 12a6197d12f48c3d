//! One route, apart from how any router writes it.

/// Each family uses the fields that it has. A flow specification discards TCP to port 80 of `prefix`. A VPLS block
/// has the VE ID `pe`, offset 1 and size 8. A route with an RD has 65000:`pe`, and the RT 65000:1.
#[derive(Clone, Debug)]
pub struct Sample {
    pub family: &'static str,
    pub pe: u32,
    pub prefix: String,
    pub next_hop: String,
    pub label: u32,
}

impl Sample {
    pub fn new(family: &'static str, pe: u32) -> Self {
        let (prefix, next_hop) = if family.contains('6') {
            (format!("2001:db8:{pe}::/48"), format!("2001:db8::{pe}"))
        } else {
            (format!("10.{pe}.0.0/16"), format!("192.0.2.{pe}"))
        };
        Self { family, pe, prefix, next_hop, label: 100 * pe }
    }

    pub fn to(self, prefix: &str) -> Self {
        Self { prefix: prefix.to_owned(), ..self }
    }

    pub fn via(self, next_hop: &str) -> Self {
        Self { next_hop: next_hop.to_owned(), ..self }
    }

    pub fn is_ipv6(&self) -> bool {
        self.family.contains('6')
    }
}
