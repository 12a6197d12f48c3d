//! HTTP with JSON, as the reflector and the lab PE both serve it and the command line speaks it.
//!
//! One thread serves every listener of a process. A connection carries one request. A handler that has to wait, for
//! the engine or for a lock, does so in [`blocking`], so that it holds up no other request. A long answer is pulled
//! page by page as its reader takes it, and so needs constant memory and no thread while the reader stalls.

mod client;
mod reply;
mod server;
mod socket;
#[cfg(test)]
mod tests;

pub use client::{Client, ClientError};
pub use reply::{ApiError, blocking, lines, paged};
pub use server::{Caller, HttpServer, Listener};
pub use socket::ListenError;
