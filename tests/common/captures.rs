//! Public captures of real routers, which lie beside the checkout and are no part of it.

use std::fs;
use std::path::{Path, PathBuf};

use super::{hex, take, take_counted, take_number};

pub struct Capture {
    pub name: String,
    pub messages: Vec<Vec<u8>>,
}

/// A path in the folder beside the checkout. A test that reads it is ignored, with a reason that names `../shared`,
/// by which `.ci/run` knows to leave it out where the folder is absent.
pub fn shared_path(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(name);
    assert!(path.exists(), "this test needs ../shared/{name}");
    path
}

pub fn captures() -> Vec<Capture> {
    let folders = fs::read_dir(shared_path("captures")).unwrap();
    let files = folders.flat_map(|folder| fs::read_dir(folder.unwrap().path())).flatten();
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();
    let read = |path: &Path| {
        let messages = match path.extension()?.to_str()? {
            "hex" => fs::read_to_string(path).unwrap().lines().map(hex).collect(),
            "mrt" => mrt_messages(&fs::read(path).unwrap()),
            _ => return None,
        };
        Some(Capture { name: path.file_name()?.to_str()?.to_owned(), messages })
    };
    paths.iter().filter_map(|path| read(path)).collect()
}

/// The messages in one file of other daemons' samples.
pub fn sample_messages(name: &str) -> Vec<Vec<u8>> {
    fs::read_to_string(shared_path("samples").join(name)).unwrap().lines().map(hex).collect()
}

/// The messages of BGP4MP_MESSAGE and BGP4MP_MESSAGE_AS4 records (RFC 6396, section 4.4).
fn mrt_messages(mut file: &[u8]) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    while !file.is_empty() {
        let header = take(&mut file, 8);
        let record = &mut take_counted(&mut file, 4);
        if let [.., 0, 16, 0, subtype @ (1 | 4)] = header {
            take(record, if *subtype == 1 { 6 } else { 10 });
            let afi = take_number(record, 2);
            take(record, if afi == 1 { 8 } else { 32 });
            messages.push(record.to_vec());
        }
    }
    messages
}
