//! What a benchmark printed: lines of `key<TAB>value`.

use anyhow::{Context, Result, ensure};

/// In the order printed.
#[derive(Default)]
pub(crate) struct Figures(Vec<(String, f64)>);

impl Figures {
    /// Takes in a run's output, with `build/` before each key.
    pub(crate) fn add(&mut self, build: &str, output: &str) -> Result<()> {
        for line in output.lines() {
            let (key, value) =
                line.split_once('\t').with_context(|| format!("no figure: {line}"))?;
            self.insert(format!("{build}/{key}"), value.parse()?)?;
        }
        Ok(())
    }

    /// Refuses a second figure for a key, so that no cell is the better of two runs.
    pub(crate) fn insert(&mut self, key: String, value: f64) -> Result<()> {
        ensure!(self.get(&key).is_err(), "`{key}` was measured twice");
        self.0.push((key, value));
        Ok(())
    }

    /// One build's figures, under the keys that it printed.
    pub(crate) fn of(&self, build: &str) -> Self {
        let own = self.0.iter().filter_map(|(key, value)| {
            Some((key.strip_prefix(build)?.strip_prefix('/')?.to_owned(), *value))
        });
        Self(own.collect())
    }

    pub(crate) fn get(&self, key: &str) -> Result<f64> {
        let found = self.0.iter().find(|(known, _)| known == key);
        Ok(found.with_context(|| format!("nothing measured `{key}`"))?.1)
    }

    /// The figure with so many decimals, or a dash where it cannot be measured.
    pub(crate) fn cell(&self, key: &str, decimals: usize) -> String {
        self.get(key).map_or("–".to_owned(), |value| format!("{value:.decimals$}"))
    }

    /// The different second parts of the keys `group/NAME/...`.
    pub(crate) fn names(&self, group: &str) -> Vec<&str> {
        let parts = self
            .0
            .iter()
            .filter_map(|(key, _)| key.strip_prefix(group)?.strip_prefix('/')?.split('/').next());
        let mut names: Vec<_> = parts.collect();
        names.dedup();
        names
    }
}

#[test]
fn builds_stay_apart() {
    let mut figures = Figures::default();
    figures.add("m4", "a/x/mean\t3\na/x/worst\t4\na/y/mean\t1\nab/z\t9").unwrap();
    figures.add("m4 small", "a/x/mean\t2").unwrap();
    let cells = |build| ["a/x/mean", "a/x/worst"].map(|key| figures.of(build).cell(key, 0));
    assert_eq!([cells("m4"), cells("m4 small")], [["3", "4"], ["2", "–"]]);
    assert_eq!(figures.of("m4").names("a"), ["x", "y"]);
}

#[test]
fn a_repeated_key_and_a_stray_line_are_refused() {
    let mut figures = Figures::default();
    figures.add("m4", "a\t3").unwrap();
    assert!(figures.add("m4", "a\t2").is_err());
    assert!(figures.add("m4", "panicked").is_err());
}
