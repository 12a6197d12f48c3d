//! A fault in a file, with its place.

use std::fmt::{self, Write};
use std::path::{Path, PathBuf};

pub type Result<T = ()> = std::result::Result<T, ConfigError>;

/// Why a configuration was refused: the file, the line, and what to write instead.
///
/// It never quotes a line of the file, since any line may hold a secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    path: Option<PathBuf>,
    line: Option<usize>,
    message: String,
}

impl ConfigError {
    pub(super) fn new(path: Option<&Path>, line: Option<usize>, message: impl fmt::Display) -> Self {
        Self { path: path.map(Path::to_owned), line, message: message.to_string() }
    }

    /// The line at fault, counted from 1, unless the fault is the whole file's.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The cause, without its place.
    pub(super) fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (&self.path, self.line) {
            (Some(path), Some(line)) => format!("{}, line {line}: ", path.display()),
            (Some(path), None) => format!("{}: ", path.display()),
            (None, Some(line)) => format!("line {line}: "),
            (None, None) => String::new(),
        };
        (place.chars().chain(self.message.chars()))
            .try_for_each(|c| if c.is_control() { write!(f, "{}", c.escape_default()) } else { f.write_char(c) })
    }
}

impl std::error::Error for ConfigError {}
