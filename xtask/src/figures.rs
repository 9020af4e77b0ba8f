//! What a benchmark printed: lines of `key<TAB>value`.

use anyhow::{Context, Result};

/// In the order printed.
#[derive(Default)]
pub(crate) struct Figures(Vec<(String, f64)>);

impl Figures {
    /// Takes in a run's output. Where a key comes again, the lower figure stands.
    pub(crate) fn add(&mut self, output: &str) -> Result<()> {
        for line in output.lines() {
            let (key, value) =
                line.split_once('\t').with_context(|| format!("no figure: {line}"))?;
            let value: f64 = value.parse()?;
            match self.0.iter_mut().find(|(known, _)| known == key) {
                Some((_, lowest)) => *lowest = lowest.min(value),
                None => self.0.push((key.to_owned(), value)),
            }
        }
        Ok(())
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
        let parts = self.0.iter().filter_map(|(key, _)| key.strip_prefix(group)?.split('/').nth(1));
        let mut names: Vec<_> = parts.collect();
        names.dedup();
        names
    }
}

#[test]
fn the_lower_of_two_runs_stands() {
    let mut figures = Figures::default();
    figures.add("a/x/mean\t3\na/x/worst\t4\na/y/mean\t1\nb/z\t9").unwrap();
    figures.add("a/x/mean\t2\na/x/worst\t5").unwrap();
    assert_eq!(["a/x/mean", "a/x/worst", "c"].map(|key| figures.cell(key, 0)), ["2", "4", "–"]);
    assert_eq!(figures.names("a"), ["x", "y"]);
    assert!(figures.add("panicked").is_err());
}
