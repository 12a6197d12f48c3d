//! The list of the sweep's cases.

use std::sync::Arc;

use crate::common::*;
use crate::{sweep_attributes, sweep_routes};

pub const EXTENDED_LENGTH: u8 = 0x10;

/// One route. Cases that probe the same thing share a name.
pub struct Case {
    pub name: &'static str,
    pub route: Route,
}

impl Case {
    /// Unlike [`pack`], this can give a short attribute an extended length.
    pub fn announcement(&self) -> Vec<u8> {
        let mut encoded = reach(&Route { attributes: Arc::default(), ..self.route.clone() }, &self.route.nlri);
        for Attribute { flags, code, value } in self.route.attributes.iter() {
            if flags & EXTENDED_LENGTH == 0 {
                encoded.extend(encode_attribute(*flags, *code, value));
            } else {
                encoded.extend([vec![*flags, *code], counted(value)].concat());
            }
        }
        update(&encoded)
    }

    pub fn withdrawal(&self) -> Vec<u8> {
        pack(&[&self.route], false, &[])
    }
}

pub struct Cases(Vec<Case>);

impl Cases {
    pub fn all() -> Vec<Case> {
        let mut cases = Self(Vec::new());
        sweep_routes::add(&mut cases);
        sweep_attributes::add(&mut cases);
        cases.0
    }

    /// A number for the next case's RD that no other has.
    pub fn number(&self) -> u32 {
        1000 + self.0.len() as u32
    }

    /// A sound route with a key of its own.
    pub fn plain(&self, family: Family) -> Route {
        match family {
            VPNV4 => vpn(self.number(), "10.1.0.0/16"),
            VPNV6 => vpn(self.number(), "2001:db8:1::/48"),
            EVPN => evpn(3, self.number(), &hex("00000000 20 c0000201")),
            _ => membership(rt(self.number())),
        }
    }

    /// A route without extended communities gets the RT 65000:1.
    pub fn add(&mut self, name: &'static str, route: Route) {
        let is_ready = route.family == RTC || route.get(attribute::EXTENDED_COMMUNITIES).is_some();
        self.0.push(Case { name, route: if is_ready { route } else { route.targets(&[rt(1)]) } });
    }
}
