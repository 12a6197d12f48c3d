//! The command line's end of a control socket. Every call blocks.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HOST};
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::net::UnixStream;
use tokio::runtime::Runtime;
use tokio::time::timeout;

/// Until an answer begins. A listing may then take as long as it needs.
const ANSWER_TIME: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no daemon answers on {path}: {advice}")]
    NoDaemon { path: PathBuf, advice: String },
    #[error("{message}")]
    Refused { status: StatusCode, message: String },
    #[error("the daemon's answer broke off or cannot be read, as when it stops or is upgraded: {0}")]
    Broken(String),
}

fn broken(cause: impl Display) -> ClientError {
    ClientError::Broken(cause.to_string())
}

pub struct Client {
    path: PathBuf,
    start_command: &'static str,
    runtime: Runtime,
    answer_time: Duration,
}

impl Client {
    /// `start_command` is what the user is told to run when nothing listens at `path`.
    pub fn new(path: impl Into<PathBuf>, start_command: &'static str) -> Result<Self, ClientError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(broken)?;
        Ok(Self { path: path.into(), start_command, runtime, answer_time: ANSWER_TIME })
    }

    /// For a request that the daemon itself gives up on.
    pub fn patient(self) -> Self {
        Self { answer_time: Duration::MAX, ..self }
    }

    /// `target` is a path with its query, already encoded.
    pub fn get<T: DeserializeOwned>(&self, target: &str) -> Result<T, ClientError> {
        self.whole(self.send(Method::GET, target, Vec::new())?.into_body())
    }

    pub fn post<T: DeserializeOwned>(&self, target: &str, body: &impl Serialize) -> Result<T, ClientError> {
        let body = serde_json::to_vec(body).map_err(broken)?;
        self.whole(self.send(Method::POST, target, body)?.into_body())
    }

    /// The lines of a listing as they arrive, each with its newline. Dropping them ends the listing.
    pub fn lines(&self, target: &str) -> Result<impl Iterator<Item = Result<Bytes, ClientError>>, ClientError> {
        let body = self.send(Method::GET, target, Vec::new())?.into_body();
        Ok(Lines { runtime: &self.runtime, body: Some(body), unread: BytesMut::new() })
    }

    /// A long answer in pieces of any size, as they arrive.
    pub fn chunks(&self, target: &str) -> Result<impl Iterator<Item = Result<Bytes, ClientError>>, ClientError> {
        let mut body = self.send(Method::GET, target, Vec::new())?.into_body();
        let frames = std::iter::from_fn(move || self.runtime.block_on(body.frame()));
        Ok(frames.map(|frame| Ok(frame.map_err(broken)?.into_data().unwrap_or_default())))
    }

    fn whole<T: DeserializeOwned>(&self, body: Incoming) -> Result<T, ClientError> {
        serde_json::from_slice(&self.runtime.block_on(body.collect()).map_err(broken)?.to_bytes()).map_err(broken)
    }

    fn send(&self, method: Method, target: &str, body: Vec<u8>) -> Result<Response<Incoming>, ClientError> {
        let request = (Request::builder().method(method).uri(target))
            .header(HOST, "localhost")
            .header(CONTENT_TYPE, "application/json")
            .body(Full::new(Bytes::from(body)))
            .map_err(broken)?;
        let exchange = async {
            let stream = UnixStream::connect(&self.path).await.map_err(|cause| self.no_daemon(self.advice(&cause)))?;
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(broken)?;
            tokio::spawn(connection);
            sender.send_request(request).await.map_err(broken)
        };
        let silent = |_| self.no_daemon(format!("it has said nothing for {ANSWER_TIME:?}, so look at its log"));
        let response = self.runtime.block_on(async { timeout(self.answer_time, exchange).await }).map_err(silent)??;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body: serde_json::Value = self.whole(response.into_body()).unwrap_or_default();
        Err(ClientError::Refused { status, message: body["error"].as_str().map_or(status.to_string(), str::to_owned) })
    }

    fn no_daemon(&self, advice: String) -> ClientError {
        ClientError::NoDaemon { path: self.path.clone(), advice }
    }

    fn advice(&self, cause: &io::Error) -> String {
        match cause.kind() {
            ErrorKind::PermissionDenied => "permission denied; join the group that owns the socket, or use sudo".into(),
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                format!("start one with `{}`, or name its control socket with --socket PATH", self.start_command)
            }
            ErrorKind::WouldBlock => "it has too many connections, so try again".into(),
            _ => format!("{cause}; name its control socket with --socket PATH"),
        }
    }
}

struct Lines<'a> {
    runtime: &'a Runtime,
    body: Option<Incoming>,
    unread: BytesMut,
}

impl Iterator for Lines<'_> {
    type Item = Result<Bytes, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(end) = self.unread.iter().position(|&octet| octet == b'\n') {
                return Some(Ok(self.unread.split_to(end + 1).freeze()));
            }
            let mut body = self.body.take()?;
            match self.runtime.block_on(body.frame()) {
                Some(Ok(frame)) => self.unread.extend_from_slice(&frame.into_data().unwrap_or_default()),
                Some(Err(cause)) => return Some(Err(broken(cause))),
                None => return (!self.unread.is_empty()).then(|| Err(broken("its last line is unfinished"))),
            }
            self.body = Some(body);
        }
    }
}
