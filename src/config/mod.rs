//! The TOML file to validated settings.
//!
//! `text` turns bytes into text, and `reader` and `value` walk the TOML with the place of everything at hand. None of
//! them knows the reflector, so other files are read with them too. `global` and `neighbor` each hold one table of
//! keys, which is both the parser and the list that unknown keys are held against. `policy` reads the policies and
//! their sets.

mod address;
mod bfd;
mod effective;
mod error;
mod files;
mod global;
mod names;
mod neighbor;
mod peer_as;
mod policy;
pub mod reader;
mod roster;
mod settings;
pub mod text;
pub mod value;
mod warnings;

use std::path::Path;
use std::str::FromStr;

pub use address::{NeighborAddress, NeighborPrefix, Zone};
#[cfg(test)]
pub use documented::documented_limit;
pub use error::ConfigError;
pub(crate) use files::Files;
pub use global::{MAX_SOCKET_PATH, legacy_communities};
pub use neighbor::{BGP_PORT, INTERVAL, hold_time};
pub use peer_as::PeerAs;
pub use settings::*;
use text::Source;

impl Config {
    /// Reads and validates a configuration file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Ok(Self::load_from(path.as_ref(), Files::default())?.0)
    }

    /// Gives `files` back with all that it has read.
    pub(crate) fn load_from(path: &Path, mut files: Files) -> Result<(Self, Files), ConfigError> {
        let source = files.load(path)?;
        source.files.replace(files);
        Ok((reader::read(&source, global::read)?, source.files.take()))
    }
}

/// Reads and validates the text of a configuration file.
impl FromStr for Config {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        reader::read(&Source::from_text(text)?, global::read)
    }
}

#[cfg(test)]
mod documented;
#[cfg(test)]
mod tests;
