//! The control socket's file: who may open it, and what happens to one that is already there.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

const MODE: u32 = 0o660;
const DIRECTORY_MODE: u32 = 0o750;
const BACKLOG: i32 = 128;

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error("a daemon already answers on {0}: stop it, or give this one another control-socket")]
    InUse(PathBuf),
    #[error("{0} exists and is not a socket: move it away, or set another control-socket")]
    NotASocket(PathBuf),
    #[error("cannot make the control socket {0}: {1}; set control-socket to a path in a directory that you may write")]
    Unix(PathBuf, #[source] io::Error),
    #[error("cannot listen on {0}: {1}; set another metrics-listen")]
    Tcp(SocketAddr, #[source] io::Error),
    #[error("cannot start the control thread: {0}")]
    Thread(#[source] io::Error),
}

/// Removes the socket's file when dropped, unless another has taken its place.
pub struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.path).is_ok_and(|identity| identity == self.identity) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl SocketFile {
    /// For one that the process before us has made, if it is still there.
    pub fn adopt(path: &Path) -> Option<Self> {
        Some(Self { path: path.to_owned(), identity: identity(path).ok()? })
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|file| (file.dev(), file.ino()))
}

pub fn listen(path: &Path) -> Result<(UnixListener, SocketFile), ListenError> {
    let failed = |cause| ListenError::Unix(path.to_owned(), cause);
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => return Err(ListenError::NotASocket(path.to_owned())),
        Ok(_) if answers(path).map_err(failed)? => return Err(ListenError::InUse(path.to_owned())),
        Ok(_) => fs::remove_file(path).map_err(failed)?,
        Err(cause) if cause.kind() == ErrorKind::NotFound => make_directory(path).map_err(failed)?,
        Err(cause) => return Err(failed(cause)),
    }
    bind(path).map_err(failed)
}

/// Outside systemd, nothing else makes `/run/vpnrr`. Only the last directory is made, as more suggest a mistake.
fn make_directory(socket: &Path) -> io::Result<()> {
    match socket.parent() {
        Some(directory) if !directory.as_os_str().is_empty() && !directory.exists() => {
            DirBuilder::new().mode(DIRECTORY_MODE).create(directory)
        }
        _ => Ok(()),
    }
}

fn answers(path: &Path) -> io::Result<bool> {
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // A daemon with a full backlog would make a blocking probe wait.
    probe.set_nonblocking(true)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => Ok(false),
        Err(cause) if cause.kind() != ErrorKind::WouldBlock => Err(cause),
        _ => Ok(true),
    }
}

fn bind(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
    // Linux makes the file with the mode of the unbound socket, less the umask. Where that mode cannot be set, the
    // socket is safe all the same, since nobody can connect before `listen`.
    let unbound = fs::File::from(OwnedFd::from(Socket::new(Domain::UNIX, Type::STREAM, None)?));
    let _ = unbound.set_permissions(Permissions::from_mode(MODE));
    let socket = Socket::from(OwnedFd::from(unbound));
    socket.bind(&SockAddr::unix(path)?)?;
    let file = SocketFile { path: path.to_owned(), identity: identity(path)? };
    fs::set_permissions(path, Permissions::from_mode(MODE))?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok((OwnedFd::from(socket).into(), file))
}
