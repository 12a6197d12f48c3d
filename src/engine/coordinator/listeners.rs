//! The listening sockets.
//!
//! The kernel finds an MD5 key by the peer's address alone. So where link-local neighbours have keys, each link that
//! the configuration names gets listeners of its own, on our link-local addresses there. They take precedence over
//! the wildcard listener, and follow the addresses as those come and go.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry, Token};
use socket2::Socket;
use tracing::info;

use super::keys::{KeyError, Keyring, keyed_zones};
use crate::config::{Config, NeighborAddress, Secret, Zone};
use crate::engine::socket_options::{bind, bind_beside, lacks_ip_version};
use crate::engine::{StartError, links};
use crate::state::{Endpoint, SavedSocket};

/// The kernel cuts it to `net.core.somaxconn`.
const BACKLOG: i32 = 65_535;
/// The time between looks at the addresses of the links that have listeners of their own.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

pub fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        io::ErrorKind::AddrInUse => "; stop the program that has it, or change `listen`",
        io::ErrorKind::AddrNotAvailable => "; write an address of this machine in `listen`",
        io::ErrorKind::OutOfMemory => "; raise the sysctl net.core.optmem_max",
        _ => "",
    }
}

struct Listener {
    address: SocketAddr,
    socket: TcpListener,
    keys: Keyring,
    /// Its entry in `listen`, unless it is one for a link.
    configured: Option<SocketAddr>,
}

impl Listener {
    fn open(
        socket: Socket,
        configured: Option<SocketAddr>,
        config: &Config,
        registry: &Registry,
    ) -> Result<Self, StartError> {
        let address = local_address(&socket)?;
        let mut keys = Keyring::default();
        keys.update(&socket, address, config)?;
        socket.listen(BACKLOG).map_err(|cause| StartError::Listen { address, cause })?;
        let mut socket = TcpListener::from_std(socket.into());
        // Any event has every listener tried.
        registry.register(&mut socket, Token(0), Interest::READABLE)?;
        Ok(Self { address, socket, keys, configured })
    }

    fn accept(&self) -> io::Result<Accepted> {
        let (stream, remote) = self.socket.accept()?;
        let link_local = Some(remote.ip()).filter(|ip| NeighborAddress::from(*ip).is_link_local());
        Ok(Accepted { stream, remote, link_local_key: link_local.and_then(|ip| self.keys.key_for(ip)).cloned() })
    }
}

fn local_address(socket: &Socket) -> io::Result<SocketAddr> {
    socket.local_addr()?.as_socket().ok_or_else(|| io::ErrorKind::InvalidInput.into())
}

pub struct Accepted {
    pub stream: TcpStream,
    pub remote: SocketAddr,
    /// The key that signs it, if `remote` is link-local.
    pub link_local_key: Option<Secret>,
}

pub struct Listeners {
    sockets: Vec<Listener>,
    /// The links that need listeners of their own.
    zones: BTreeSet<Zone>,
    next_look: Option<Instant>,
}

impl Listeners {
    /// Of the `inherited` ones, each with its entry in `listen`, it keeps those that are still wanted.
    pub fn open(
        config: &Config,
        inherited: Vec<(Option<SocketAddr>, OwnedFd)>,
        registry: &Registry,
    ) -> Result<Self, StartError> {
        let (mut bound, mut dropped, mut missing) = (Vec::new(), Vec::new(), config.listen.clone());
        for (configured, socket) in inherited.into_iter().map(|(configured, socket)| (configured, Socket::from(socket)))
        {
            match missing.iter().position(|address| Some(*address) == configured) {
                Some(position) => bound.push((Some(missing.remove(position)), socket)),
                None if configured.is_none() => bound.push((None, socket)),
                None => dropped.push((local_address(&socket)?, socket)),
            }
        }
        for address in missing {
            match bind(address, &dropped) {
                Ok(socket) => bound.push((Some(address), socket)),
                Err(cause) if lacks_ip_version(address, &cause) => {
                    info!(%address, "not listening, as this machine lacks that IP version");
                }
                Err(cause) => return Err(StartError::Listen { address, cause }),
            }
        }
        let sockets =
            bound.into_iter().map(|(configured, socket)| Listener::open(socket, configured, config, registry));
        let sockets = sockets.collect::<Result<_, _>>()?;
        Ok(Self { sockets, zones: keyed_zones(config), next_look: Some(Instant::now()) })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.sockets.iter().filter(|listener| listener.configured.is_some()).map(|listener| listener.address).collect()
    }

    /// For a hand-over.
    pub fn copy_sockets(&self) -> impl Iterator<Item = io::Result<(SavedSocket, OwnedFd)>> {
        self.sockets.iter().map(|it| {
            Ok((SavedSocket::Bgp { configured: it.configured.map(Endpoint) }, it.socket.as_fd().try_clone_to_owned()?))
        })
    }

    /// The next connection that waits at any listener.
    pub fn accept(&mut self) -> Option<io::Result<Accepted>> {
        for _ in 0..self.sockets.len() {
            self.sockets.rotate_left(1);
            match self.sockets[0].accept() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                accepted => return Some(accepted),
            }
        }
        None
    }

    /// On an error the keys stay as they were.
    pub fn replace_keys(&mut self, old: &Config, new: &Config) -> Result<(), KeyError> {
        if let Err(error) = self.set_keys(new) {
            // The first error is the one to report, whatever becomes of the way back.
            let _ = self.set_keys(old);
            return Err(error);
        }
        (self.zones, self.next_look) = (keyed_zones(new), Some(Instant::now()));
        Ok(())
    }

    /// When [`Self::follow_links`] is due.
    pub fn next_look(&self) -> Option<Instant> {
        self.next_look
    }

    /// Opens and closes the listeners of single links, if that is due. One that fails holds up no other.
    pub fn follow_links(&mut self, config: &Config, registry: &Registry, now: Instant) -> Result<(), StartError> {
        if self.next_look.is_none_or(|due| now < due) {
            return Ok(());
        }
        self.next_look = (!self.zones.is_empty()).then(|| now + LOOK_INTERVAL);
        let mut locals = if self.zones.is_empty() { Vec::new() } else { links::local_addresses()? };
        locals.retain(|local| links::zones_of(*local).iter().flatten().any(|zone| self.zones.contains(zone)));
        let on_port = |mut local: SocketAddr, listener: &Listener| {
            local.set_port(listener.address.port());
            local
        };
        self.sockets
            .retain(|it| it.configured.is_some() || locals.iter().any(|local| on_port(*local, it) == it.address));
        let (mut opened, mut outcome) = (Vec::new(), Ok(()));
        for wildcard in self.sockets.iter().filter(|listener| listener.address.ip() == Ipv6Addr::UNSPECIFIED) {
            let wanted = locals.iter().map(|local| on_port(*local, wildcard));
            for address in wanted.filter(|address| self.sockets.iter().all(|it| it.address != *address)) {
                let socket =
                    bind_beside(&wildcard.socket, address).map_err(|cause| StartError::Listen { address, cause });
                match socket.and_then(|socket| Listener::open(socket, None, config, registry)) {
                    Ok(listener) => opened.push(listener),
                    Err(error) => outcome = Err(error),
                }
            }
        }
        self.sockets.append(&mut opened);
        outcome
    }

    fn set_keys(&mut self, config: &Config) -> Result<(), KeyError> {
        for listener in &mut self.sockets {
            listener.keys.update(&listener.socket, listener.address, config)?;
        }
        Ok(())
    }
}
