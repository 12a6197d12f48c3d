//! One TOML value to a typed one, in whichever way people spell it.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use ipnet::{IpNet, Ipv4Net};
use toml::Spanned;
use toml::de::DeValue;

use super::error::{ConfigError, Result};
use super::reader::Table;
use super::settings::Secret;
use super::text::Source;
use crate::wire::{Asn, ParseError};

/// The longest value that a message repeats, and longer than any that [`Value::parse`] could accept.
const MAX_QUOTED: usize = 100;
/// The key length of TCP MD5 in Linux.
pub(super) const MAX_SECRET: usize = 80;

/// A value with its key and its place in the file.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    source: &'a Source,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub(super) fn new(source: &'a Source, key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { source, key, value }
    }

    pub fn key(self) -> &'a str {
        self.key
    }

    pub(super) fn source(self) -> &'a Source {
        self.source
    }

    pub(super) fn offset(self) -> usize {
        self.value.span().start
    }

    /// Counts through the file, so it is for messages only.
    pub fn line(self) -> usize {
        self.source.line_at(self.offset())
    }

    pub fn error(self, message: impl Display) -> ConfigError {
        self.source.error_at(self.offset(), format!("{}: {message}", self.key))
    }

    /// Refuses the value and says what to write instead.
    pub fn expected(self, what: impl Display) -> ConfigError {
        let found = match (self.value.get_ref(), self.scalar()) {
            (DeValue::Array(_), _) => "a list".to_owned(),
            (_, None) => "a table".to_owned(),
            (_, Some(text)) => quoted(text),
        };
        self.error(format!("{found} is not allowed here: write {what}"))
    }

    /// A string's content, or another single value as it was typed: an unquoted `1.10` is not 1.1.
    pub(super) fn scalar(self) -> Option<&'a str> {
        match self.value.get_ref() {
            DeValue::String(text) => Some(text.trim()),
            DeValue::Array(_) | DeValue::Table(_) => None,
            _ => self.source.text().get(self.value.span()),
        }
    }

    pub fn is(self, word: &str) -> bool {
        self.scalar().is_some_and(|text| text.eq_ignore_ascii_case(word))
    }

    /// One line of at most `longest` octets.
    pub fn text(self, longest: usize) -> Result<&'a str> {
        let fits = |text: &&str| (1..=longest).contains(&text.len()) && !text.contains(char::is_control);
        self.scalar().filter(fits).ok_or_else(|| self.expected(format!("one line of 1 to {longest} octets in quotes")))
    }

    /// A type whose own error says what to write: an RD, an RT, a family.
    pub fn parse<T: FromStr<Err = ParseError>>(self) -> Result<T> {
        self.text(MAX_QUOTED)?.parse().map_err(|error| self.error(error))
    }

    /// Any type that parses from text. `what` says how to write it.
    pub fn parse_as<T: FromStr>(self, what: &str) -> Result<T> {
        self.scalar().and_then(|text| text.parse().ok()).ok_or_else(|| self.expected(what))
    }

    pub fn as_boolean(self) -> Option<bool> {
        let any = |words: [&str; 3]| words.into_iter().any(|word| self.is(word));
        any(["true", "yes", "on"]).then_some(true).or(any(["false", "no", "off"]).then_some(false))
    }

    pub fn boolean(self) -> Result<bool> {
        self.as_boolean().ok_or_else(|| self.expected("true or false"))
    }

    /// Whether the value turns an optional setting off, as a neighbour does to undo its group's.
    pub fn is_off(self) -> bool {
        self.as_boolean() == Some(false) || self.is("none")
    }

    pub fn as_integer<T: TryFrom<u64>>(self) -> Option<T> {
        let number = match self.value.get_ref() {
            DeValue::Integer(integer) => u64::from_str_radix(integer.as_str(), integer.radix()).ok(),
            _ => self.scalar()?.parse().ok(),
        };
        number?.try_into().ok()
    }

    pub fn integer<T: TryFrom<u64> + PartialOrd + Display>(self, range: RangeInclusive<T>) -> Result<T> {
        (self.as_integer().filter(|number| range.contains(number)))
            .ok_or_else(|| self.expected(format!("a whole number from {} to {}", range.start(), range.end())))
    }

    fn as_duration(self) -> Option<Duration> {
        let text = self.scalar()?;
        // A fraction needs a unit: "1.000" is a thousand in much of the world.
        (self.as_integer().map(Duration::from_secs)).or_else(|| humantime::parse_duration(&text.to_lowercase()).ok())
    }

    /// Seconds, or text with units.
    pub fn duration(self, range: RangeInclusive<Duration>) -> Result<Duration> {
        self.as_duration().filter(|time| range.contains(time)).ok_or_else(|| {
            let (least, most) = (range.start().as_secs_f64(), range.end().as_secs_f64());
            self.expected(format!("a time from {least} to {most} seconds, as a whole number or as in \"90s\""))
        })
    }

    /// A time that goes on the wire, where there are only whole seconds.
    pub fn seconds(self, range: RangeInclusive<u64>) -> Result<Duration> {
        let time = self.duration(Duration::from_secs(*range.start())..=Duration::from_secs(*range.end()))?;
        if time.subsec_nanos() == 0 { Ok(time) } else { Err(self.expected("a whole number of seconds")) }
    }

    /// Octets, or text with a unit.
    pub fn octets(self, range: RangeInclusive<u64>) -> Result<u64> {
        // A fraction needs a unit here too.
        let with_unit = self.scalar().filter(|text| text.ends_with(char::is_alphabetic));
        let octets = self.as_integer().or_else(|| with_unit?.parse().ok().map(|size: ByteSize| size.as_u64()));
        octets.filter(|octets| range.contains(octets)).ok_or_else(|| {
            let [least, most] = [range.start(), range.end()].map(|octets| ByteSize(*octets));
            self.expected(format!("a size from {least} to {most}, in octets or as in \"512MiB\""))
        })
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        choices.iter().find(|(name, _)| self.is(name)).map(|(_, choice)| *choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
            self.expected(format!("one of {}", names.join(", ")))
        })
    }

    pub fn asn(self) -> Result<Asn> {
        match self.as_integer().map_or_else(|| self.parse(), |number| Ok(Asn(number)))? {
            Asn(0) | Asn::TRANS => Err(self.error("AS 0 and AS 23456 are reserved: write the real AS number")),
            asn => Ok(asn),
        }
    }

    /// A router or cluster id.
    pub fn identifier(self) -> Result<Ipv4Addr> {
        const WHAT: &str = "an IPv4 address other than 0.0.0.0, as in \"192.0.2.1\"";
        let id = self.as_integer().map_or_else(|| self.parse_as(WHAT), |number| Ok(Ipv4Addr::from_bits(number)))?;
        if id.is_unspecified() { Err(self.expected(WHAT)) } else { Ok(id) }
    }

    /// The address of one host. An IPv4-mapped address becomes the IPv4 address.
    pub fn address(self) -> Result<IpAddr> {
        let address = self.parse_as::<IpAddr>("an IP address, as in \"192.0.2.1\" or \"2001:db8::1\"")?.to_canonical();
        if address.is_unspecified() || address.is_multicast() || address == Ipv4Addr::BROADCAST {
            return Err(self.expected("the address of one host"));
        }
        Ok(address)
    }

    pub fn has_zone(self) -> bool {
        self.scalar().is_some_and(|text| text.contains('%'))
    }

    pub fn is_prefix(self) -> bool {
        self.scalar().is_some_and(|text| text.contains('/'))
    }

    pub fn prefix(self) -> Result<IpNet> {
        const WHAT: &str = "a prefix, as in \"192.0.2.0/24\"";
        let prefix: IpNet = self.parse_as(WHAT)?;
        // Unlike an address, a prefix parses with leading zeros, which other programs read as octal.
        if self.scalar().and_then(|text| text.split_once('/')).is_none_or(|(ip, _)| ip.parse::<IpAddr>().is_err()) {
            return Err(self.expected(WHAT));
        }
        if prefix != prefix.trunc() {
            return Err(self.error(format!("{prefix} has host bits set: write \"{}\"", prefix.trunc())));
        }
        Ok(match (prefix, prefix.addr().to_canonical()) {
            (IpNet::V6(_), IpAddr::V4(address)) => Ipv4Net::new_assert(address, prefix.prefix_len() - 96).into(),
            _ => prefix,
        })
    }

    /// An address and a port, which may be left out if there is a `default_port`.
    pub fn socket_address(self, default_port: Option<u16>) -> Result<SocketAddr> {
        let port = default_port.unwrap_or(9179);
        let bare = self.scalar().and_then(|text| text.trim_matches(['[', ']']).parse::<IpAddr>().ok());
        let mut address = match bare.zip(default_port) {
            Some(address) => address.into(),
            None => self.parse_as::<SocketAddr>(&format!(
                "an IP address and a port, as in \"192.0.2.1:{port}\" or \"[2001:db8::1]:{port}\""
            ))?,
        };
        address.set_ip(address.ip().to_canonical());
        Ok(address)
    }

    /// A path, which begins in the directory of the file that names it.
    pub fn path(self) -> Result<PathBuf> {
        Ok(self.source.directory().join(self.text(libc::PATH_MAX as usize)?))
    }

    /// A TCP MD5 key, or `false` for none. No message repeats it.
    pub fn secret(self) -> Result<Option<Secret>> {
        match self.value.get_ref() {
            DeValue::Boolean(false) => Ok(None),
            DeValue::String(text) => self.checked_secret(text).map(Some),
            _ => Err(self.error("write the secret in quotes")),
        }
    }

    /// The TCP MD5 key in the file that the value names. No message repeats the name, which may be a misplaced key.
    pub fn secret_from_file(self) -> Result<Secret> {
        let path = self.path().map_err(|_| self.error("write the name of a file in quotes"))?;
        let file = self.source.load_other(&path).map_err(|error| {
            let directory = self.source.directory();
            let directory = std::path::absolute(directory).unwrap_or(directory.to_owned());
            self.error(format!("{} (a relative path begins in {})", error.message(), directory.display()))
        })?;
        self.checked_secret(file.text().trim_end_matches('\n'))
    }

    fn checked_secret(self, text: &str) -> Result<Secret> {
        if !(1..=MAX_SECRET).contains(&text.len()) || text.contains('\n') {
            return Err(self.error(format!("the secret must be one line of 1 to {MAX_SECRET} octets")));
        }
        Ok(Secret(text.into()))
    }

    /// The items of a list. A single value stands for a list of one.
    pub fn list(self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    pub fn as_table(self) -> Option<Table<'a>> {
        let entries = self.value.get_ref().as_table()?;
        Some(Table { source: self.source, entries, offset: Some(self.offset()) })
    }

    /// The tables of a repeated `[[key]]`.
    pub fn tables(self) -> Result<Vec<Table<'a>>> {
        let refuse = |item: Self| item.expected(format!("[[{}]] on a line of its own, with its keys below", self.key));
        self.list().into_iter().map(|item| item.as_table().ok_or_else(|| refuse(item))).collect()
    }
}

/// Text for a message. What is long or has several lines may have swallowed a secret, and is left out.
pub(super) fn quoted(text: &str) -> String {
    if text.len() > MAX_QUOTED || text.contains('\n') { "this long text".to_owned() } else { format!("{text:?}") }
}
