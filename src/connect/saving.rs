//! Tells when files have been saved, from looking at them again and again.

use std::path::Path;

/// What shows that a file has been saved.
pub(crate) type Stamp = Option<(Option<std::time::SystemTime>, u64)>;

pub(crate) fn stamp(path: &Path) -> Stamp {
    std::fs::metadata(path).ok().map(|metadata| (metadata.modified().ok(), metadata.len()))
}

/// What is seen of some files: when they were last loaded, and at the latest look.
pub(crate) struct Observed<T> {
    loaded: T,
    latest: T,
    /// How many looks before the latest saw the same.
    repeats: u32,
}

impl<T: Clone + PartialEq> Observed<T> {
    pub fn new(loaded: T, latest: T) -> Self {
        Self { loaded, latest, repeats: 0 }
    }

    /// Takes one look, and says whether to load: the files have changed, and have been the same for `repeats_min`
    /// looks since. A file that is still being written, or is away while an editor saves it, is so left alone.
    pub fn is_saved(&mut self, now: &T, repeats_min: u32) -> bool {
        if *now == self.latest {
            self.repeats = self.repeats.saturating_add(1);
        } else {
            (self.latest, self.repeats) = (now.clone(), 0);
        }
        self.repeats >= repeats_min && self.latest != self.loaded
    }

    pub fn note_loaded(&mut self) {
        self.loaded = self.latest.clone();
    }
}
