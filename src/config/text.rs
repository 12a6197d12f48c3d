//! A file's bytes to text, however an editor saved them.

use std::cell::RefCell;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::error::{ConfigError, Result};
use super::files::Files;

pub const MAX_FILE_MIB: usize = 16;
const MAX_FILE_SIZE: usize = MAX_FILE_MIB << 20;

/// Decoded text whose lines end in LF, and where it came from.
pub struct Source {
    path: Option<PathBuf>,
    text: String,
    /// Through which it reads the files that it names.
    pub(super) files: RefCell<Files>,
}

impl Source {
    pub(super) fn new(path: Option<&Path>, text: String) -> Self {
        Self { path: path.map(Path::to_owned), text, files: RefCell::default() }
    }

    /// A file that this one names.
    pub fn load_other(&self, path: &Path) -> Result<Self> {
        self.files.borrow_mut().load(path)
    }

    pub fn load(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| ConfigError::new(Some(path), None, format!("cannot read the file: {error}")))?;
        Self::decode(Some(path), &bytes)
    }

    pub fn from_text(text: &str) -> Result<Self> {
        Self::decode(None, text.as_bytes())
    }

    pub fn decode(path: Option<&Path>, bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_FILE_SIZE {
            return Err(ConfigError::new(path, None, format!("the file is larger than {MAX_FILE_MIB} MiB")));
        }
        let (text, fault) = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => (String::new(), Some("the file is in UTF-32")),
            [0xff, 0xfe, ..] => from_utf16(bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] => from_utf16(bytes, u16::from_be_bytes),
            // TOML begins with an ASCII character, so a zero octet there shows UTF-16 and its order.
            [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
            [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes),
            _ => from_utf8(bytes),
        };
        let source = Self::new(path, normalized(&text));
        let fault = match source.text.find('\0') {
            Some(offset) => Some((offset, "a zero octet shows that this is not text, or that encodings are mixed")),
            None => fault.map(|fault| (source.text.len(), fault)),
        };
        match fault {
            Some((offset, fault)) => Err(source.error_at(offset, format!("{fault}: save the file as UTF-8"))),
            None => Ok(source),
        }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The directory in which the file's relative references to other files begin.
    pub fn directory(&self) -> &Path {
        let parent = self.path.as_deref().and_then(Path::parent);
        parent.filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    pub fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }

    pub fn error_at(&self, offset: usize, message: impl Display) -> ConfigError {
        ConfigError::new(self.path.as_deref(), Some(self.line_at(offset)), message)
    }

    pub fn error(&self, message: impl Display) -> ConfigError {
        ConfigError::new(self.path.as_deref(), None, message)
    }
}

/// The text as far as it could be decoded, and what stopped it.
type Decoded = (String, Option<&'static str>);

fn from_utf8(bytes: &[u8]) -> Decoded {
    const FAULT: &str = "this is not UTF-8, but probably a legacy code page such as Windows-1252";
    let Some(chunk) = bytes.utf8_chunks().next() else { return (String::new(), None) };
    (chunk.valid().to_owned(), (!chunk.invalid().is_empty()).then_some(FAULT))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (pairs, odd) = bytes.as_chunks();
    let text: String = char::decode_utf16(pairs.iter().copied().map(unit)).map_while(|c| c.ok()).collect();
    let broken = !odd.is_empty() || text.encode_utf16().count() < pairs.len();
    (text, broken.then_some("the UTF-16 text is damaged here"))
}

/// Without byte-order marks and the end-of-file mark of DOS, and with LF for CRLF and CR.
fn normalized(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    // A mark at the start of a later line is left from joining two files.
    text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "a = 1\n# Zürich 🛰\nb = 2\n";

    fn utf16(text: &str, octets: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(octets).collect()
    }

    fn refusal(bytes: &[u8]) -> String {
        Source::decode(None, bytes).err().expect("a refusal").to_string()
    }

    #[test]
    fn each_encoding_and_line_ending_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let saved = format!("{mark}{}", TEXT.replace('\n', ending));
                for bytes in [utf16(&saved, u16::to_le_bytes), utf16(&saved, u16::to_be_bytes), saved.into_bytes()] {
                    assert_eq!(Source::decode(None, &bytes).unwrap().text(), TEXT, "{bytes:x?}");
                }
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_named_with_its_line() {
        let refusal = refusal(b"a = 1\r\n# Z\xfcrich\r\n");
        assert!(refusal.starts_with("line 2: ") && refusal.contains("code page"), "{refusal}");
    }

    #[test]
    fn damaged_or_mixed_encodings_are_refused() {
        let whole = utf16(TEXT, u16::to_le_bytes);
        assert!(refusal(&whole[..whole.len() - 1]).contains("UTF-16 text is damaged"));
        assert!(refusal(&[b"c = 3\n", &utf16("d = 4\n", u16::to_le_bytes)[..]].concat()).contains("mixed"));
        assert!(refusal(b"\xff\xfe\0\0a\0\0\0").contains("UTF-32"));
    }

    #[test]
    fn an_endless_file_is_refused_at_the_limit() {
        let error = Source::load(Path::new("/dev/zero")).err().unwrap();
        assert_eq!(error.to_string(), "/dev/zero: the file is larger than 16 MiB");
    }
}
