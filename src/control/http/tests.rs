use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::time::Duration;

use axum::routing::{get, post};
use axum::{Json, Router};
use crossbeam::channel::{self, RecvTimeoutError};
use serde_json::Value;

use super::server::MAX_REQUEST;
use super::*;

fn echo() -> Router {
    Router::new().route("/echo", post(async |body: Json<Value>| body))
}

fn client(path: &Path) -> Client {
    Client::new(path, "vpnrr run").unwrap()
}

fn serve(path: &std::path::Path, router: Router) -> Result<HttpServer, ListenError> {
    HttpServer::start(vec![(Listener::unix(path)?, router)])
}

#[test]
fn the_socket_is_private_replaces_a_stale_one_and_goes_with_the_server() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("s");
    drop(UnixListener::bind(&path).unwrap());
    let server = serve(&path, echo()).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o660);
    assert!(matches!(serve(&path, echo()), Err(ListenError::InUse(_))));
    assert_eq!(client(&path).post::<u8>("/echo", &7).unwrap(), 7);
    drop(server);
    assert!(!path.exists());
    let error = client(&path).get::<Value>("/").unwrap_err();
    assert!(matches!(error, ClientError::NoDaemon { .. }) && error.to_string().contains("`vpnrr run`"), "{error}");
}

#[test]
fn another_kind_of_file_is_left_alone() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(matches!(serve(file.path(), echo()), Err(ListenError::NotASocket(_))));
    assert!(file.path().is_file());
}

#[test]
fn unknown_paths_and_large_bodies_are_refused_in_words() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("s");
    let _server = serve(&path, echo()).unwrap();
    assert!(client(&path).get::<Value>("/nothing").unwrap_err().to_string().contains("no such path"));
    let error = client(&path).post::<Value>("/echo", &"x".repeat(MAX_REQUEST)).unwrap_err();
    assert!(error.to_string().contains("limit"), "{error}");
}

#[test]
fn a_listing_ends_when_its_reader_goes_and_a_failed_one_is_not_taken_for_whole() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("s");
    let (alive, ended) = channel::bounded::<()>(0);
    let alive = std::sync::Arc::new(std::sync::Mutex::new(Some(alive)));
    let endless = async move || {
        let alive = alive.lock().unwrap().take();
        lines((0..).map(move |n| Ok(if alive.is_some() && n == 2 { b"2\n".to_vec() } else { Vec::new() })))
    };
    let failing = async || lines([Ok(b"1\n".to_vec()), Err(ApiError::unavailable("gone"))].into_iter());
    let router = Router::new().route("/endless", get(endless)).route("/failing", get(failing));
    let _server = serve(&path, router).unwrap();

    assert_eq!(client(&path).lines("/endless").unwrap().next().unwrap().unwrap(), "2\n");
    assert_eq!(ended.recv_timeout(Duration::from_secs(60)), Err(RecvTimeoutError::Disconnected));
    let all = client(&path).lines("/failing").and_then(Iterator::collect::<Result<Vec<_>, _>>);
    assert!(matches!(all, Err(ClientError::Broken(_))));
}
