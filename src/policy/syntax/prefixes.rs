//! Prefixes, with their lengths in the words of IOS, Junos or OpenConfig.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Result, span};
use crate::policy::prefix_set::PrefixRange;
use crate::wire::ParseError;

/// A prefix, or an address as a prefix of full length.
pub(super) fn net(text: &str) -> Result<IpNet> {
    let refuse = |advice| ParseError::new(text, "an address or a prefix", advice);
    let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
    let net = address.parse::<IpAddr>().ok().and_then(|address| match length {
        Some(length) => IpNet::new(address, length.parse().ok()?).ok(),
        None => Some(address.into()),
    });
    match net {
        None if text.contains('%') => Err(refuse("a policy does not tell links apart, so remove the zone")),
        None => Err(refuse("write one as in 192.0.2.0/24 or 2001:db8::/32")),
        Some(net) if net != net.trunc() => Err(refuse("clear its host bits")),
        Some(net) => Ok(net),
    }
}

pub fn prefix_range(text: &str) -> Result<PrefixRange> {
    const FORMS: &str = "write it as in \"10.0.0.0/8\", \"10.0.0.0/8 le 24\" or \"10.0.0.0/8 ge 16 le 24\"";
    const BOUNDS: &str = "its lengths must run upwards, from its own length to at most 32 for IPv4 or 128 for IPv6";
    let refuse = |advice| ParseError::new(text, "a prefix with lengths", advice);
    let (prefix, lengths) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    let net = net(prefix)?;
    let (own, full) = (u32::from(net.prefix_len()), u32::from(net.max_prefix_len()));
    let lengths =
        lengths.to_ascii_lowercase().replace('/', " ").replace("upto", "le").replace("prefix-length-range", "");
    let (shortest, longest) = match lengths.split_whitespace().collect::<Vec<_>>()[..] {
        [] | ["exact"] => (own, own),
        ["orlonger"] => (own, full),
        ["longer"] => (own + 1, full),
        ["le", longest] => (own, longest.parse().map_err(|_| refuse(FORMS))?),
        _ if !lengths.contains(|c: char| c.is_ascii_digit()) => return Err(refuse(FORMS)),
        _ => span(&lengths, full)
            .ok_or_else(|| refuse(if lengths.contains(['g', '-', '.']) { BOUNDS } else { FORMS }))?,
    };
    if shortest < own || longest < shortest || full < longest {
        return Err(refuse(BOUNDS));
    }
    Ok(PrefixRange { net, shortest: shortest as u8, longest: longest as u8 })
}
