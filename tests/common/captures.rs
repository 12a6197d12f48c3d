//! Public captures of real routers, which lie beside the checkout and are no part of it.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use super::{hex, take, take_counted, take_number};

pub struct Capture {
    pub name: String,
    pub messages: Vec<Vec<u8>>,
}

/// `None` where the folder is absent. The test then says that it was skipped, for which `.ci/run` looks.
pub fn captures() -> Option<Vec<Capture>> {
    let Ok(folders) = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/captures")) else {
        // Not `eprintln!`, which the test harness would swallow.
        io::stderr().write_all(b"SKIPPED: there is no ../shared/captures\n").unwrap();
        return None;
    };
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
    Some(paths.iter().filter_map(|path| read(path)).collect())
}

/// The messages in one file of other daemons' samples. `None` as for [`captures`].
pub fn sample_messages(name: &str) -> Option<Vec<Vec<u8>>> {
    let Ok(text) = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/samples").join(name))
    else {
        io::stderr().write_all(b"SKIPPED: there is no ../shared/samples\n").unwrap();
        return None;
    };
    Some(text.lines().map(hex).collect())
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
