//! Records and descriptors over a Unix stream.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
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
        let (mut parts, rights) =
            ([IoSlice::new(&header), IoSlice::new(&body)], [ControlMessage::ScmRights(descriptors)]);
        let rights = if descriptors.is_empty() { &[][..] } else { &rights };
        let (mut parts, mut rights) = (&mut parts[..], rights);
        // A blocking write that has sent a part returns only after its timeout, and the next would wait as long again.
        let flags = MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT;
        while !parts.is_empty() {
            match retry(|| socket::sendmsg::<()>(self.0.as_raw_fd(), parts, rights, flags, None)) {
                Ok(sent) => {
                    IoSlice::advance_slices(&mut parts, sent);
                    rights = &[];
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.await_room()?,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn await_room(&self) -> io::Result<()> {
        let patience = self.0.write_timeout()?.and_then(|time| PollTimeout::try_from(time).ok());
        let mut wanted = [PollFd::new(self.0.as_fd(), PollFlags::POLLOUT)];
        match retry(|| poll(&mut wanted, patience.unwrap_or(PollTimeout::NONE)))? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => Ok(()),
        }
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
