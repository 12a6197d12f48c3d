//! How a logged UPDATE is really encoded.
//!
//! Add-path is agreed for each family, while a subtype speaks for the whole message, and FRR never uses the add-path
//! subtypes at all. So the routes of each multiprotocol attribute, and those of the UPDATE's own fields, are tried both
//! ways, apart from the other attributes and their faults. Mostly just one way is sound. That way also settles the
//! session's later ties.

use std::net::IpAddr;

use foldhash::HashMap;

use super::file::MAX_PEERS;
use super::findings::Omission;
use crate::wire::attribute::{Attribute, TRANSITIVE, code, each_attribute};
use crate::wire::label_stack::Expectation;
use crate::wire::mrt::LoggedUpdate;
use crate::wire::update::Cause;
use crate::wire::{self, Family, FamilySet, NlriBlock, Open, PerFamily, Update, UpdateContext};

#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    pub add_path: FamilySet,
    pub four_octet_as: bool,
}

impl Encoding {
    pub fn decode(self, body: &[u8]) -> Result<Update<'_>, Cause> {
        let Self { add_path, four_octet_as } = self;
        let context = UpdateContext { families: FamilySet::ALL, add_path, four_octet_as, external: false };
        let update = Update::decode(body, &context).map_err(|error| error.cause)?;
        let unreadable = update.unreadable.iter().next();
        unreadable.map_or(Ok(update), |family| Err(Cause::Undelimited(family)))
    }
}

/// What a session has shown for certain.
#[derive(Clone, Copy, Default)]
struct Evidence {
    has_path_ids: PerFamily<Option<bool>>,
    /// An AS_PATH with numbers in it was sound in this width.
    four_octet_as: Option<bool>,
}

#[derive(Default)]
pub struct Encodings {
    /// By peer, and by whether the subtype says add-path: a log need not show where a session begins.
    sessions: HashMap<(IpAddr, bool), Evidence>,
    /// The file has had a subtype that was wrong about path ids.
    doubts_subtypes: bool,
    /// Room for the UPDATE in which routes are tried.
    trial: Vec<u8>,
}

/// How well routes read in one way.
#[derive(Clone, Copy)]
enum Fit {
    Sound,
    /// Legal, but also what the wrong way makes of a path id.
    Odd,
    Malformed(Cause),
}

impl Encodings {
    pub fn forget(&mut self, peer: IpAddr) {
        for add_path in [false, true] {
            self.sessions.remove(&(peer, add_path));
        }
    }

    /// A peer sends no path ids unless it offers to. Whether an offer was taken up, its OPEN does not say.
    pub fn note_open(&mut self, peer: IpAddr, body: &[u8]) {
        self.forget(peer);
        let Ok(open) = Open::decode(body) else { return };
        let offered = open.capabilities.add_path_send;
        let has_path_ids = PerFamily::from_fn(|family| (!offered.contains(family)).then_some(false));
        for add_path in [false, true] {
            self.remember((peer, add_path), Evidence { has_path_ids, four_octet_as: None });
        }
    }

    pub fn read<'a>(&mut self, logged: LoggedUpdate<'a>) -> Result<(Update<'a>, Encoding), Omission> {
        let [withdrawn, attributes, announced] = split(logged.body).ok_or(Omission::MalformedRoutes(Cause::Lengths))?;
        let session = (logged.peer, logged.add_path);
        let mut evidence = self.sessions.get(&session).copied().unwrap_or_default();
        let mut encoding = Encoding { add_path: FamilySet::EMPTY, four_octet_as: logged.four_octet_as };
        for attribute in each_attribute(attributes) {
            let Some(family) = family_of(attribute) else { continue };
            let fits = self.try_attribute(attribute);
            if self.has_path_ids(fits, logged.add_path, &mut evidence.has_path_ids[family])? {
                encoding.add_path.insert(family);
            }
        }
        if !withdrawn.is_empty() || !announced.is_empty() {
            let fits = [false, true].map(|has_path_ids| fit_of_ipv4([withdrawn, announced], has_path_ids));
            if self.has_path_ids(Some(fits), logged.add_path, &mut evidence.has_path_ids[Family::Ipv4])? {
                encoding.add_path.insert(Family::Ipv4);
            }
        }
        let reading = read_either_width(logged.body, encoding, &mut evidence.four_octet_as);
        self.remember(session, evidence);
        reading.map_err(Omission::MalformedRoutes)
    }

    /// How its routes read without path ids, and with them. `None` if it has none.
    fn try_attribute(&mut self, routes: Attribute<'_>) -> Option<[Fit; 2]> {
        write_body(&mut self.trial, |out| {
            if routes.code == code::MP_REACH_NLRI {
                Attribute::new(TRANSITIVE, code::ORIGIN, &[0]).write(out);
                Attribute::new(TRANSITIVE, code::AS_PATH, &[]).write(out);
            }
            routes.write(out);
        });
        Some([fit(&self.trial, false)?, fit(&self.trial, true)?])
    }

    fn has_path_ids(
        &mut self,
        fits: Option<[Fit; 2]>,
        stated: bool,
        shown: &mut Option<bool>,
    ) -> Result<bool, Omission> {
        let expected = shown.unwrap_or(stated);
        let Some([without, with]) = fits else { return Ok(expected) };
        let fits = if expected { (with, without) } else { (without, with) };
        let certain = match fits {
            (Fit::Sound, Fit::Sound) | (Fit::Odd, Fit::Odd) if shown.is_none() && self.doubts_subtypes => {
                return Err(Omission::Ambiguous);
            }
            (Fit::Sound, Fit::Sound) | (Fit::Odd, Fit::Odd | Fit::Malformed(_)) => return Ok(expected),
            (Fit::Sound, _) => expected,
            (_, Fit::Sound) => !expected,
            (Fit::Malformed(cause), _) => return Err(Omission::MalformedRoutes(cause)),
        };
        *shown = Some(certain);
        self.doubts_subtypes |= certain != stated;
        Ok(certain)
    }

    fn remember(&mut self, session: (IpAddr, bool), evidence: Evidence) {
        if self.sessions.len() < 2 * MAX_PEERS || self.sessions.contains_key(&session) {
            self.sessions.insert(session, evidence);
        }
    }
}

/// Takes the other width of AS numbers only if that leaves no fault, and the session has not shown the stated one.
fn read_either_width<'a>(
    body: &'a [u8],
    stated: Encoding,
    shown: &mut Option<bool>,
) -> Result<(Update<'a>, Encoding), Cause> {
    let (mut update, mut encoding) = (stated.decode(body)?, stated);
    let has_bad_path = update.fault.is_some_and(|fault| fault.cause == Cause::Value(code::AS_PATH));
    if has_bad_path && *shown != Some(stated.four_octet_as) {
        let other = Encoding { four_octet_as: !stated.four_octet_as, ..stated };
        if let Ok(sound @ Update { fault: None, .. }) = other.decode(body) {
            (update, encoding) = (sound, other);
        }
    }
    if update.attribute(code::AS_PATH).is_some_and(|path| !path.value.is_empty()) {
        shown.get_or_insert(encoding.four_octet_as);
    }
    Ok((update, encoding))
}

/// `None` if the UPDATE has no routes to judge by.
fn fit(body: &[u8], has_path_ids: bool) -> Option<Fit> {
    let add_path = if has_path_ids { FamilySet::ALL } else { FamilySet::EMPTY };
    match (Encoding { add_path, four_octet_as: true }).decode(body) {
        Err(cause) => Some(Fit::Malformed(cause)),
        // The trial lacks the attribute that an SR policy needs.
        Ok(Update { fault: Some(fault), .. }) if fault.cause != Cause::Missing(code::TUNNEL_ENCAPSULATION) => {
            Some(Fit::Malformed(fault.cause))
        }
        Ok(Update { irregular_announced: Some(routes), .. } | Update { irregular_withdrawn: Some(routes), .. }) => {
            let sorted = routes.sorted(&Expectation::default());
            Some(match (sorted.sound.is_empty(), sorted.malformed) {
                (true, _) => Fit::Malformed(Cause::Nlri),
                // They only have stacks of labels.
                (false, 0) => Fit::Sound,
                (false, _) => Fit::Odd,
            })
        }
        Ok(update) => update.announced.or(update.withdrawn).map(|it| if is_odd(it) { Fit::Odd } else { Fit::Sound }),
    }
}

/// Of the withdrawn routes and the NLRI of an UPDATE.
fn fit_of_ipv4(fields: [&[u8]; 2], has_path_ids: bool) -> Fit {
    match fields.map(|field| NlriBlock::checked(Family::Ipv4, has_path_ids, field, false)) {
        [Some(Ok(withdrawn)), Some(Ok(announced))] if is_odd(withdrawn) || is_odd(announced) => Fit::Odd,
        [Some(Ok(_)), Some(Ok(_))] => Fit::Sound,
        _ => Fit::Malformed(Cause::Ipv4Nlri),
    }
}

/// The leading zeros of a path id read as routes of no known type, or as one default route after another.
fn is_odd(mut routes: NlriBlock<'_>) -> bool {
    let family = routes.family;
    match family.encoding() {
        // Unknown types are sound here, but zero is reserved (RFC 9552, section 7.1.1).
        _ if family == Family::LinkState => routes.any(|nlri| nlri.bytes.starts_with(&[0, 0])),
        wire::Encoding::Evpn | wire::Encoding::Opaque(_) => routes.any(|nlri| nlri.rd(family).is_none()),
        wire::Encoding::Prefix(_) | wire::Encoding::Membership => {
            !routes.add_path && routes.filter(|nlri| nlri.bytes == [0]).count() > 1
        }
    }
}

/// The family of a multiprotocol attribute, if it is one of ours.
fn family_of(attribute: Attribute<'_>) -> Option<Family> {
    match (attribute.code, attribute.value) {
        (code::MP_REACH_NLRI | code::MP_UNREACH_NLRI, &[high, low, safi, ..]) => {
            Family::from_afi_safi(u16::from_be_bytes([high, low]), safi)
        }
        _ => None,
    }
}

/// The withdrawn routes, the attributes and the NLRI of an UPDATE.
fn split(body: &[u8]) -> Option<[&[u8]; 3]> {
    fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (length, rest) = bytes.split_first_chunk()?;
        rest.split_at_checked(u16::from_be_bytes(*length).into())
    }
    let (withdrawn, rest) = counted(body)?;
    let (attributes, announced) = counted(rest)?;
    Some([withdrawn, attributes, announced])
}

/// Makes `body` an UPDATE of attributes alone. They come out of a message, and so fit the length field.
fn write_body(body: &mut Vec<u8>, write_attributes: impl FnOnce(&mut Vec<u8>)) {
    body.clear();
    body.extend([0; 4]);
    write_attributes(body);
    let length = (body.len() - 4) as u16;
    body[2..4].copy_from_slice(&length.to_be_bytes());
}
