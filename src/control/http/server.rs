//! The control thread: it accepts connections, within limits, and hands their requests to routers.

use crate::engine::bind_over;
use std::io;
use std::net::{self, SocketAddr};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net as unix;
use std::path::Path;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::middleware::map_response;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::reply::errors_as_json;
use super::socket::{self, ListenError, SocketFile};

const TCP_BACKLOG: i32 = 128;
/// For each listener. Further connections wait in the kernel's backlog.
pub const MAX_CONNECTIONS: usize = 64;
/// For the head of a request, and again for its body.
pub const MAX_REQUEST: usize = 65_536;
const HEAD_TIME: Duration = Duration::from_secs(5);
/// Anybody may connect over TCP, so nobody may stay.
const TCP_CONNECTION_TIME: Duration = Duration::from_secs(30);
/// What requests in progress get when the server stops: the request to stop is one of them.
const LAST_ANSWER_TIME: Duration = Duration::from_secs(1);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A bound socket that is not served yet.
pub struct Listener(Bound);

enum Bound {
    Unix(unix::UnixListener, Option<SocketFile>),
    Tcp(net::TcpListener),
}

impl Listener {
    /// Only the owner and the group can open it. A stale socket is replaced.
    pub fn unix(path: &Path) -> Result<Self, ListenError> {
        socket::listen(path).map(|(listener, file)| Self(Bound::Unix(listener, Some(file))))
    }

    pub fn tcp(address: SocketAddr) -> Result<Self, ListenError> {
        Self::tcp_over(address, None)
    }

    /// As [`Self::tcp`], though the listener of the process before us may overlap the address.
    pub fn tcp_over(address: SocketAddr, replaced: Option<(OwnedFd, SocketAddr)>) -> Result<Self, ListenError> {
        let listen = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.set_nonblocking(true)?;
            bind_over(&socket, address, replaced.iter().map(|(socket, address)| (*address, socket)))?;
            socket.listen(TCP_BACKLOG)?;
            Ok(Self(Bound::Tcp(socket.into())))
        };
        listen().map_err(|cause| ListenError::Tcp(address, cause))
    }

    /// Its file stays, until [`Self::own_file`].
    pub fn inherit_unix(socket: OwnedFd) -> Self {
        Self(Bound::Unix(socket.into(), None))
    }

    pub fn inherit_tcp(socket: OwnedFd) -> Self {
        Self(Bound::Tcp(socket.into()))
    }

    /// Takes charge of the file of the process before us, and removes it if this socket has another.
    pub fn own_file(&mut self, earlier: &Path) {
        let earlier = SocketFile::adopt(earlier);
        if let Bound::Unix(_, file @ None) = &mut self.0 {
            *file = earlier;
        }
    }

    pub fn copy(&self) -> io::Result<OwnedFd> {
        match &self.0 {
            Bound::Unix(listener, _) => listener.as_fd(),
            Bound::Tcp(listener) => listener.as_fd(),
        }
        .try_clone_to_owned()
    }
}

/// The user at the other end of a Unix socket. Each request has it as an extension.
#[derive(Clone, Copy)]
pub struct Caller(pub Option<u32>);

/// Serves until it is dropped, and then removes its socket files.
pub struct HttpServer {
    stop: watch::Sender<bool>,
    thread: Option<JoinHandle<()>>,
    files: Vec<SocketFile>,
}

impl HttpServer {
    pub fn start(listeners: Vec<(Listener, Router)>) -> Result<Self, ListenError> {
        Self::spawn(listeners).map_err(ListenError::Thread)
    }

    fn spawn(listeners: Vec<(Listener, Router)>) -> io::Result<Self> {
        let runtime = (tokio::runtime::Builder::new_current_thread().enable_all())
            .thread_name("control-wait")
            .max_blocking_threads(2 * MAX_CONNECTIONS)
            .build()?;
        let (stop, stopped) = watch::channel(false);
        let (mut acceptors, mut files) = (JoinSet::new(), Vec::new());
        let context = runtime.enter();
        for (Listener(bound), router) in listeners {
            let router = router.layer(DefaultBodyLimit::max(MAX_REQUEST)).layer(map_response(errors_as_json));
            match bound {
                Bound::Unix(listener, file) => {
                    files.extend(file);
                    acceptors.spawn(accept(UnixListener::from_std(listener)?, router, stopped.clone()))
                }
                Bound::Tcp(listener) => {
                    acceptors.spawn(accept(TcpListener::from_std(listener)?, router, stopped.clone()))
                }
            };
        }
        drop(context);
        let thread = thread::Builder::new().name("control".to_owned()).spawn(move || {
            runtime.block_on(acceptors.join_all());
            runtime.shutdown_background();
        })?;
        Ok(Self { stop, thread: Some(thread), files })
    }
}

impl HttpServer {
    /// Accepts no more, and leaves its socket files to another process.
    pub fn release(&mut self) {
        std::mem::forget(std::mem::take(&mut self.files));
        self.stop.send_replace(true);
    }

    /// Waits for the last answers, once it accepts no more.
    pub fn finish(&mut self) {
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        self.files.clear();
        self.stop.send_replace(true);
        self.finish();
    }
}

trait Accept {
    type Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static;
    const CONNECTION_TIME: Duration;
    fn next(&self) -> impl Future<Output = io::Result<Self::Stream>> + Send;
    fn caller(stream: &Self::Stream) -> Caller;
}

impl Accept for UnixListener {
    type Stream = tokio::net::UnixStream;
    const CONNECTION_TIME: Duration = Duration::MAX;

    fn caller(stream: &Self::Stream) -> Caller {
        Caller(stream.peer_cred().ok().map(|peer| peer.uid()))
    }
    async fn next(&self) -> io::Result<Self::Stream> {
        Ok(self.accept().await?.0)
    }
}

impl Accept for TcpListener {
    type Stream = tokio::net::TcpStream;
    const CONNECTION_TIME: Duration = TCP_CONNECTION_TIME;

    fn caller(_: &Self::Stream) -> Caller {
        Caller(None)
    }
    async fn next(&self) -> io::Result<Self::Stream> {
        Ok(self.accept().await?.0)
    }
}

async fn accept<L: Accept>(listener: L, router: Router, mut stopped: watch::Receiver<bool>) {
    let mut http = http1::Builder::new();
    http.keep_alive(false).timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_buf_size(MAX_REQUEST);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            _ = stopped.changed() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.next(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok(stream) => {
                    let (caller, routes) = (L::caller(&stream), TowerToHyperService::new(router.clone()));
                    let service = service_fn(move |mut request: Request<Incoming>| {
                        request.extensions_mut().insert(caller);
                        routes.call(request)
                    });
                    let serving = http.serve_connection(TokioIo::new(stream), service);
                    connections.spawn(timeout(L::CONNECTION_TIME, serving));
                }
                // Out of descriptors, most likely. Trying again at once would spin.
                Err(cause) => {
                    tracing::debug!(%cause, "cannot accept a control connection");
                    sleep(ACCEPT_RETRY).await;
                }
            },
        }
    }
    let _ = timeout(LAST_ANSWER_TIME, async { while connections.join_next().await.is_some() {} }).await;
}
