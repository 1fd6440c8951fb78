//! The scenarios in `configs/`, built into the binary.

use include_dir::{Dir, include_dir};

static CONFIGS: Dir = include_dir!("$CARGO_MANIFEST_DIR/configs");

/// Each bundled scenario's name and text.
pub(super) fn all() -> impl Iterator<Item = (&'static str, &'static str)> {
    CONFIGS
        .files()
        .filter_map(|file| Some((file.path().to_str()?.strip_suffix(".toml")?, file.contents_utf8()?)))
}

/// The name of each scenario that is built in, with a line on what it shows.
pub fn bundled_scenarios() -> Vec<(&'static str, &'static str)> {
    all()
        .map(|(name, text)| (name, text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])))
        .collect()
}
