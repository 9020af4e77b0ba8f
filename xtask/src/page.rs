//! Measured tables in the docs. Each stands between `<!-- table: NAME -->` and `<!-- end -->`.

use anyhow::{Context, Result};
use xshell::Shell;

/// A Markdown table with names on the left and figures after them.
pub(crate) struct Table(String);

impl Table {
    pub(crate) fn new(headings: &[&str]) -> Self {
        Self(format!("| {} |\n|---|{}\n", headings.join(" | "), "--:|".repeat(headings.len() - 1)))
    }

    pub(crate) fn row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        self.0 += &format!("| {name} | {} |\n", Vec::from_iter(cells).join(" | "));
    }

    pub(crate) fn print(&self) {
        println!("{}", self.0);
    }

    /// Prints the table, and replaces the one of that name in a page.
    pub(crate) fn publish(&self, shell: &Shell, page: &str, name: &str) -> Result<()> {
        self.print();
        let text = replace(&shell.read_file(page)?, name, &self.0);
        Ok(shell
            .write_file(page, text.with_context(|| format!("{page} has no table `{name}`"))?)?)
    }
}

fn replace(page: &str, name: &str, table: &str) -> Option<String> {
    let marker = format!("<!-- table: {name} -->\n");
    let (before, rest) = page.split_once(&marker)?;
    Some(format!("{before}{marker}{table}\n{}", &rest[rest.find("<!-- end -->")?..]))
}

#[test]
fn only_the_named_table_is_replaced() {
    let page = "<!-- table: a -->\n1\n<!-- end -->\n<!-- table: b -->\n2\n<!-- end -->\ntext";
    assert_eq!(replace(page, "b", "3\n"), Some(page.replace("2\n", "3\n\n")));
    assert_eq!(replace(page, "c", "3\n"), None);
}
