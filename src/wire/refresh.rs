//! ROUTE-REFRESH messages: requests (RFC 2918), ORF changes (RFC 5291) and the markers of RFC 7313.

use super::frame::{HEADER_LEN, MAX_MESSAGE, MessageType, message};
use super::notification::{HeaderError, Notification};
use super::orf::{EntryError, OrfChange, OrfType, OrfTypeSet};
use super::reader::Reader;
use super::{Family, PerFamily};

const REQUEST: u8 = 0;
const BEGIN: u8 = 1;
const END: u8 = 2;

/// The most faults that are reported for one message.
const MAX_FAULTS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum When {
    Immediate = 1,
    Defer = 2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouteRefresh {
    Request(Family),
    Orf {
        family: Family,
        when: When,
        /// To be applied in order.
        changes: Vec<OrfChange>,
        /// For the log; `changes` already has their effect. They are never sent.
        faults: Vec<OrfFault>,
    },
    Begin(Family),
    End(Family),
}

/// What was wrong with the ORF part of a message, and what was done about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OrfFault {
    #[error("ROUTE-REFRESH ignored: its when-to-refresh value {0} is undefined")]
    UnknownWhen(u8),
    #[error("ROUTE-REFRESH ignored: its ORF entries are cut short")]
    Truncated,
    #[error("ROUTE-REFRESH ignored for a bad CP-ORF entry: {0}")]
    BadCovering(EntryError),
    #[error("prefix ORF removed for an unrecognized value in an entry: {0}")]
    BadPrefix(EntryError),
    #[error(
        "type 66 entries skipped, as they are not RD-ORF of draft-wang-idr-rd-orf-07 ({0}); \
         the peer may be sending its successor, the VPN Prefix ORF"
    )]
    NotRdOrf(EntryError),
    #[error("ORF entries of type {0} skipped: that type was not negotiated for the family")]
    NotAccepted(u8),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RefreshError {
    /// The session ends with this.
    #[error(transparent)]
    Fatal(Notification),
    /// The whole message is void; the session and the installed entries stay.
    #[error(transparent)]
    Ignored(OrfFault),
}

impl RouteRefresh {
    /// `None` is a message to ignore: its family is not served or its subtype is unknown.
    pub fn decode(body: &[u8], accepted: &PerFamily<OrfTypeSet>) -> Result<Option<Self>, RefreshError> {
        if matches!(body.get(2), Some(&(BEGIN | END))) && body.len() != 4 {
            let whole = message(MessageType::RouteRefresh, body);
            return Err(RefreshError::Fatal(Notification::new(Notification::REFRESH_ERROR, 1).with_data(&whole)));
        }
        let Some((&[high, low, subtype, safi], rest)) = body.split_first_chunk() else {
            let length = ((HEADER_LEN + body.len()) as u16).to_be_bytes();
            return Err(RefreshError::Fatal(Notification::header(HeaderError::BadLength).with_data(&length)));
        };
        let Some(family) = Family::from_afi_safi(u16::from_be_bytes([high, low]), safi) else {
            return Ok(None);
        };
        Ok(Some(match (subtype, rest) {
            (REQUEST, []) => Self::Request(family),
            (REQUEST, [when, blocks @ ..]) => {
                Self::decode_orf(family, *when, blocks, accepted[family]).map_err(RefreshError::Ignored)?
            }
            (BEGIN, _) => Self::Begin(family),
            (END, _) => Self::End(family),
            _ => return Ok(None),
        }))
    }

    fn decode_orf(family: Family, when: u8, blocks: &[u8], accepted: OrfTypeSet) -> Result<Self, OrfFault> {
        let when = match when {
            1 => When::Immediate,
            2 => When::Defer,
            other => return Err(OrfFault::UnknownWhen(other)),
        };
        let (mut changes, mut faults) = (Vec::new(), Vec::new());
        let mut report = |fault| {
            if faults.len() < MAX_FAULTS && !faults.contains(&fault) {
                faults.push(fault);
            }
        };
        let mut reader = Reader(blocks);
        while let Some(code) = reader.u8() {
            let block = reader.u16().and_then(|length| reader.take(length.into())).ok_or(OrfFault::Truncated)?;
            let Some(kind) =
                OrfType::from_code(code).filter(|kind| accepted.contains(*kind) && family.takes_orf(*kind))
            else {
                report(OrfFault::NotAccepted(code));
                continue;
            };
            match (kind, OrfChange::read_block(kind, family, block)) {
                (_, Ok(read)) => changes.extend(read),
                // RFC 7543, section 3.
                (OrfType::CoveringPrefix, Err(error)) => return Err(OrfFault::BadCovering(error)),
                (OrfType::Prefix, Err(EntryError::Truncated)) => return Err(OrfFault::Truncated),
                // RFC 5291, section 6.
                (OrfType::Prefix, Err(error)) => {
                    changes.push(OrfChange::RemoveAll(kind));
                    report(OrfFault::BadPrefix(error));
                }
                // Removing the ORF, as for a prefix, would release the flood that it holds back.
                (OrfType::Rd, Err(error)) => report(OrfFault::NotRdOrf(error)),
            }
        }
        Ok(Self::Orf { family, when, changes, faults })
    }

    pub fn family(&self) -> Family {
        match self {
            Self::Request(family) | Self::Orf { family, .. } | Self::Begin(family) | Self::End(family) => *family,
        }
    }

    /// One message, or several back to back if the changes do not fit 4,096 octets.
    pub fn encode(&self) -> Vec<u8> {
        let subtype = match self {
            Self::Orf { family, when, changes, .. } => {
                return Self::encode_changes(*family, *when, changes.iter().copied()).concat();
            }
            Self::Request(_) => REQUEST,
            Self::Begin(_) => BEGIN,
            Self::End(_) => END,
        };
        message(MessageType::RouteRefresh, &head(self.family(), subtype))
    }

    /// Any number of changes, in order, as messages of at most 4,096 octets. All but the last say DEFER, so that
    /// the peer never acts on half of a filter.
    pub fn encode_changes(family: Family, when: When, changes: impl IntoIterator<Item = OrfChange>) -> Vec<Vec<u8>> {
        const ROOM: usize = MAX_MESSAGE - HEADER_LEN - 5;
        let finish = |when: When, blocks: &[u8]| {
            message(MessageType::RouteRefresh, &[&head(family, REQUEST), &[when as u8][..], blocks].concat())
        };
        let (mut messages, mut blocks, mut entry) = (Vec::new(), Vec::new(), Vec::new());
        let mut block_start = 0;
        for change in changes {
            entry.clear();
            change.write(&mut entry);
            if blocks.len() + 3 + entry.len() > ROOM {
                messages.push(finish(When::Defer, &blocks));
                blocks.clear();
            }
            if blocks.get(block_start) != Some(&(change.kind() as u8)) {
                block_start = blocks.len();
                blocks.extend([change.kind() as u8, 0, 0]);
            }
            blocks.extend(&entry);
            let length = (blocks.len() - block_start - 3) as u16;
            blocks[block_start + 1..block_start + 3].copy_from_slice(&length.to_be_bytes());
        }
        messages.push(finish(when, &blocks));
        messages
    }
}

fn head(family: Family, subtype: u8) -> [u8; 4] {
    let [high, low] = family.afi().to_be_bytes();
    [high, low, subtype, family.safi()]
}

#[cfg(test)]
mod tests;
