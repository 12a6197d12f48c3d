//! How a command fails, and the exit status of each way.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use crate::config::ConfigError;
use crate::control::http::ClientError;

pub type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Failure(String),
    /// Bad arguments or a bad configuration.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    NoDaemon(String),
    #[error("the running release has no `upgrade`: restart it instead")]
    NoUpgrade,
    /// The command has printed its findings or logged its failure, and has nothing to add.
    #[error("it was reported")]
    Reported,
    /// The reader of our output has seen enough, as `head` does. The command ends quietly.
    #[error("the output was closed")]
    ClosedPipe,
}

impl Error {
    pub fn failure(cause: impl Display) -> Self {
        Self::Failure(cause.to_string())
    }

    pub fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    /// A closed pipe does not make findings pass.
    pub fn verdict(is_clean: bool, printed: Result) -> Result {
        match printed {
            Ok(()) | Err(Self::ClosedPipe) if !is_clean => Err(Self::Reported),
            printed => printed,
        }
    }

    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::ClosedPipe => 0,
            Self::Failure(_) | Self::Reported => 1,
            Self::Usage(_) => 2,
            Self::NoDaemon(_) => 3,
            Self::NoUpgrade => 4,
        })
    }
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::usage(error)
    }
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::NoDaemon { .. } => Self::NoDaemon(error.to_string()),
            ClientError::Refused { status: hyper::StatusCode::BAD_REQUEST, .. } => Self::usage(error),
            _ => Self::failure(error),
        }
    }
}

/// For writes to standard output only: a broken socket is a failure and must not take this way.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::failure(error),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        io::Error::from(error).into()
    }
}
