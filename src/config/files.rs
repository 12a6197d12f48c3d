//! The texts that a configuration was read from. They are kept, as the files may have changed by the next upgrade.

use std::collections::BTreeMap;
use std::path::Path;

use super::error::{ConfigError, Result};
use super::text::Source;

/// It holds keys, and so never prints.
#[derive(Clone, Default)]
pub struct Files {
    /// By path.
    texts: BTreeMap<String, String>,
    /// Nothing is read from disk.
    is_complete: bool,
}

impl Files {
    pub fn only(texts: BTreeMap<String, String>) -> Self {
        Self { texts, is_complete: true }
    }

    pub fn into_texts(self) -> BTreeMap<String, String> {
        self.texts
    }

    /// A file is read once, however often it is named.
    pub(super) fn load(&mut self, path: &Path) -> Result<Source> {
        let name = path.to_string_lossy().into_owned();
        match self.texts.get(&name) {
            Some(text) => Ok(Source::new(Some(path), text.clone())),
            None if self.is_complete => Err(ConfigError::new(Some(path), None, "the file was not handed over")),
            None => {
                let source = Source::load(path)?;
                self.texts.insert(name, source.text().to_owned());
                Ok(source)
            }
        }
    }
}
