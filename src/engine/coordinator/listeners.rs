//! The listening sockets, and the MD5 keys that they must know before a neighbour connects.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use ipnet::IpNet;
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry, Token};
use tracing::info;

use crate::config::{Config, Secret};
use crate::engine::StartError;
use crate::engine::socket_options::{bind, set_md5_key};

/// The kernel cuts it to `net.core.somaxconn`.
const BACKLOG: i32 = 65_535;

#[derive(Debug, thiserror::Error)]
#[error("cannot set the MD5 key for {addresses}: {cause}{}", advice(cause))]
pub struct KeyError {
    addresses: IpNet,
    cause: io::Error,
}

pub fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        io::ErrorKind::AddrInUse => "; stop the program that has it, or change `listen`",
        io::ErrorKind::AddrNotAvailable => "; write an address of this machine in `listen`",
        io::ErrorKind::OutOfMemory => "; raise the sysctl net.core.optmem_max",
        _ => "",
    }
}

type Keys = BTreeMap<IpNet, Secret>;

pub struct Listeners {
    sockets: Vec<(SocketAddr, TcpListener)>,
    keys: Keys,
}

impl Listeners {
    pub fn open(config: &Config, registry: &Registry) -> Result<Self, StartError> {
        let mut listeners = Self { sockets: Vec::new(), keys: Keys::new() };
        for &address in &config.listen {
            let bound =
                bind(address).and_then(|socket| Ok((socket.local_addr()?.as_socket().unwrap_or(address), socket)));
            match bound {
                Ok((address, socket)) => listeners.sockets.push((address, TcpListener::from_std(socket.into()))),
                Err(cause) if cause.raw_os_error() == Some(libc::EAFNOSUPPORT) && address.ip().is_unspecified() => {
                    info!(%address, "not listening, as this machine lacks that IP version");
                }
                Err(cause) => return Err(StartError::Listen { address, cause }),
            }
        }
        listeners.set_keys(config)?;
        for (index, (address, listener)) in listeners.sockets.iter_mut().enumerate() {
            socket2::SockRef::from(&*listener)
                .listen(BACKLOG)
                .map_err(|cause| StartError::Listen { address: *address, cause })?;
            registry.register(listener, Token(index), Interest::READABLE)?;
        }
        Ok(listeners)
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.sockets.iter().map(|(address, _)| *address).collect()
    }

    /// The next connection that waits at any listener.
    pub fn accept(&mut self) -> Option<io::Result<(TcpStream, SocketAddr)>> {
        (0..self.sockets.len()).find_map(|_| {
            self.sockets.rotate_left(1);
            let accepted = self.sockets[0].1.accept();
            (!accepted.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)).then_some(accepted)
        })
    }

    /// On an error the keys stay as they were.
    pub fn set_keys(&mut self, config: &Config) -> Result<(), KeyError> {
        let keys = keys_of(config);
        if let Err(error) = self.change_keys(&self.keys, &keys) {
            // The first error is the one to report, whatever becomes of the way back.
            let _ = self.change_keys(&keys, &self.keys);
            return Err(error);
        }
        self.keys = keys;
        Ok(())
    }

    /// Adds before it removes, so that no address which needs a key is ever without one.
    fn change_keys(&self, old: &Keys, new: &Keys) -> Result<(), KeyError> {
        let set =
            new.iter().filter(|(addresses, key)| old.get(addresses) != Some(key)).map(|(it, key)| (*it, Some(key)));
        let removed = old.keys().filter(|addresses| !new.contains_key(addresses)).map(|addresses| (*addresses, None));
        for (addresses, key) in set.chain(removed) {
            for (_, listener) in self.sockets.iter().filter(|(local, _)| local.is_ipv4() == addresses.addr().is_ipv4())
            {
                match set_md5_key(listener, addresses, key) {
                    Err(cause) if key.is_some() => return Err(KeyError { addresses, cause }),
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

/// The kernel takes the longest matching prefix, but has no entry that says "no key". So a range with a key is cut
/// into pieces around the entries within it that have none.
fn keys_of(config: &Config) -> Keys {
    let ranges = config.ranges.iter().map(|range| (range.prefix, &range.settings));
    let entries: BTreeMap<_, _> = (ranges.chain(config.neighbors.iter().map(|it| (it.address.into(), &it.settings))))
        .map(|(prefix, settings)| ((prefix.network(), prefix.prefix_len()), (prefix, settings.md5_secret.as_ref())))
        .collect();
    let mut keys = Keys::new();
    for (whole, secret) in entries.values().filter_map(|(prefix, secret)| Some((*prefix, (*secret)?))) {
        let mut pieces = vec![whole];
        while let Some(piece) = pieces.pop() {
            let first = (piece.network(), piece.prefix_len());
            if piece != whole && entries.contains_key(&first) {
                continue;
            }
            if entries.range(first..=(piece.broadcast(), u8::MAX)).any(|(_, (_, secret))| secret.is_none()) {
                pieces.extend(piece.subnets(piece.prefix_len() + 1).into_iter().flatten());
            } else {
                keys.insert(piece, secret.clone());
            }
        }
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_s_key_leaves_out_the_entries_within_it_that_have_none() {
        let entries = [("192.0.2.0/29", "'a'"), ("192.0.2.1", "false"), ("192.0.2.2/31", "'b'"), ("192.0.2.5", "'c'")];
        let neighbors =
            entries.map(|(address, key)| format!("[[neighbor]]\naddress = '{address}'\nmd5-secret = {key}\n"));
        let config = format!("asn = 1\nrouter-id = '1.1.1.1'\n{}", neighbors.concat()).parse().unwrap();
        let keys = keys_of(&config).into_iter().map(|(prefix, key)| format!("{prefix} {}", key.expose()[0] as char));
        assert_eq!(keys.collect::<Vec<_>>(), ["192.0.2.0/32 a", "192.0.2.2/31 b", "192.0.2.4/30 a", "192.0.2.5/32 c"]);
    }
}
