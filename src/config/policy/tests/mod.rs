//! Policies from their text to their effect on a route.

mod actions;
mod conditions;
mod file;

use std::sync::Arc;

use crate::config::Config;
use crate::policy::{Chain, Decision, Subject};
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::nlri::with_key;
use crate::wire::{Family, Nlri, RouteKey, StoredAttributes};

const TOP: &str = "asn = 65000\nrouter-id = '192.0.2.1'\n";
const USER: &str = "[[neighbor]]\naddress = '192.0.2.2'\nimport = 'p'\n";

fn config(rest: &str) -> Config {
    format!("{TOP}{rest}").parse().unwrap_or_else(|error| panic!("{rest}: {error}"))
}

/// The policy `p`, whose first term has these lines.
fn chain(lines: &str) -> Arc<Chain> {
    config(&format!("{USER}[[policy.p]]\n{lines}")).neighbors[0].settings.import.clone().unwrap()
}

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

#[derive(Clone)]
struct Route {
    family: Family,
    nlri: Vec<u8>,
    source: &'static str,
    stored: Vec<u8>,
}

impl Route {
    /// 10.3.1.0/24 under 65000:7, from 192.0.2.11 and by it, with an empty path.
    fn plain() -> Self {
        let mut stored = Vec::new();
        StoredAttributes::begin(&hex("0000000000000000 c000020b"), &mut stored);
        stored.extend(hex("40010100 400200 40050400000064"));
        Self { family: Family::Vpnv4, nlri: hex("70 000101 0000fde800000007 0a0301"), source: "192.0.2.11", stored }
    }

    /// The path `65001 65002`, MED 10, 65000:666, no-export, the RTs 65000:1 and 192.0.2.1:5, origin:65000:9,
    /// colour 100 with a flag, and 65000:1:2.
    fn rich() -> Self {
        (Self::plain().with(code::AS_PATH, "0202 0000fde9 0000fdea").with(code::MED, "0000000a"))
            .with(code::COMMUNITIES, "fde8029a ffffff01")
            .with(code::EXTENDED_COMMUNITIES, "0002fde800000001 0102c00002010005 0003fde800000009 030b400000000064")
            .with(code::LARGE_COMMUNITIES, "0000fde8 00000001 00000002")
    }

    fn of(self, family: Family, nlri: &str) -> Self {
        Self { family, nlri: hex(nlri), ..self }
    }

    fn with(self, code: u8, value: &str) -> Self {
        self.with_octets(code, &hex(value))
    }

    /// An empty value removes the attribute.
    fn with_octets(self, code: u8, value: &[u8]) -> Self {
        let flags = match code {
            code::ORIGIN | code::AS_PATH | code::LOCAL_PREF => TRANSITIVE,
            code::MED => OPTIONAL,
            _ => OPTIONAL | TRANSITIVE,
        };
        let stored = self.attributes().with_attribute(code, |out| {
            if !value.is_empty() {
                Attribute::new(flags, code, value).write(out);
            }
        });
        Self { stored, ..self }
    }

    fn attributes(&self) -> StoredAttributes<'_> {
        StoredAttributes::new(&self.stored)
    }

    fn decide(&self, chain: &Chain) -> Decision {
        let (family, source) = (self.family, self.source.parse().unwrap());
        let rd = Nlri { path_id: 0, bytes: &self.nlri }.rd(family).unwrap();
        let prepared = chain.prepare(&Subject { family, rd, source, attributes: self.attributes() });
        with_key!(family, Key => {
            let (key, label) = Key::read(family, &self.nlri);
            prepared.decide(&key, &label)
        }, unreachable!())
    }

    /// `None` if nothing changes.
    fn after(&self, chain: &Chain) -> Option<Self> {
        let mut out = vec![0xee];
        let is_changed = chain.rewrite(&self.decide(chain), self.family, self.attributes(), &mut out);
        assert_eq!((out[0], out.len() > 1), (0xee, is_changed));
        is_changed.then(|| Self { stored: out[1..].to_vec(), ..self.clone() })
    }
}
