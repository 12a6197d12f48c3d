//! Records and descriptors over a Unix stream.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags};

use crate::engine::HandOverError;
use crate::state::{HEADER_LEN, Record};

/// `SCM_MAX_FD`: the most descriptors that go with one message.
const MAX_DESCRIPTORS: usize = 253;

pub struct Channel(UnixStream);

impl Channel {
    pub fn new(stream: UnixStream) -> Self {
        Self(stream)
    }

    /// A read or a write that gets nowhere for this long fails with `WouldBlock`.
    pub fn set_patience(&self, patience: Duration) -> io::Result<()> {
        self.0.set_read_timeout(Some(patience))?;
        self.0.set_write_timeout(Some(patience))
    }

    /// What the other side has sent so far can still be read. It can send no more.
    pub fn stop_listening(&self) -> io::Result<()> {
        self.0.shutdown(Shutdown::Read)
    }

    /// A short record goes whole or not at all.
    pub fn send(&mut self, record: &Record, descriptors: &[RawFd]) -> io::Result<()> {
        let (header, body) = record.encode();
        let (parts, rights) = ([IoSlice::new(&header), IoSlice::new(&body)], [ControlMessage::ScmRights(descriptors)]);
        let rights = if descriptors.is_empty() { &[][..] } else { &rights };
        let sent = retry(|| socket::sendmsg::<()>(self.0.as_raw_fd(), &parts, rights, MsgFlags::MSG_NOSIGNAL, None))?;
        self.0.write_all(header.get(sent..).unwrap_or_default())?;
        self.0.write_all(&body[sent.saturating_sub(HEADER_LEN)..])
    }

    pub fn receive(&mut self) -> Result<(Record, Vec<OwnedFd>), HandOverError> {
        let (mut header, mut body) = ([0; HEADER_LEN], Vec::new());
        let (length, descriptors) = retry(|| self.receive_with_descriptors(&mut header))?;
        self.0.read_exact(&mut header[length..])?;
        // The length of a stranger's frame reserves little.
        let length = Record::body_length(header);
        body.reserve_exact(length.min(4 << 20));
        if (&self.0).take(length as u64).read_to_end(&mut body)? < length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        Ok((Record::decode(header, body.into())?, descriptors))
    }

    fn receive_with_descriptors(&self, buffer: &mut [u8]) -> nix::Result<(usize, Vec<OwnedFd>)> {
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!([RawFd; MAX_DESCRIPTORS]));
        let message =
            socket::recvmsg::<()>(self.0.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::MSG_CMSG_CLOEXEC)?;
        let mut descriptors = Vec::new();
        // The kernel cuts the list short when it may open no more.
        for control in message.cmsgs().map_err(|_| Errno::EMFILE)? {
            if let ControlMessageOwned::ScmRights(received) = control {
                // SAFETY: the kernel has just opened them for this process, and nothing else has their numbers.
                descriptors.extend(received.into_iter().map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) }));
            }
        }
        Ok((message.bytes, descriptors))
    }
}

/// A call with a timeout is not restarted after a signal.
fn retry<T>(mut call: impl FnMut() -> nix::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            outcome => return Ok(outcome?),
        }
    }
}
