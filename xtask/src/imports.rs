//! No circle of imports among a crate's top-level modules. As `layers` imports `set`, that also keeps
//! every option out of the core.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::{Result, bail};
use syn::{Item, ItemUse, UseTree, visit::Visit};
use xshell::Shell;

const CRATES: [&str; 2] = ["pool-runtime/src", "pool-macros/src"];

/// The modules that each module imports.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// Every path that a `use` names.
fn paths_of(tree: &UseTree) -> Vec<Vec<String>> {
    match tree {
        UseTree::Path(path) => {
            let with_head = |rest| [vec![path.ident.to_string()], rest].concat();
            paths_of(&path.tree).into_iter().map(with_head).collect()
        }
        UseTree::Name(name) => vec![vec![name.ident.to_string()]],
        UseTree::Rename(rename) => vec![vec![rename.ident.to_string()]],
        UseTree::Group(group) => group.items.iter().flat_map(paths_of).collect(),
        UseTree::Glob(_) => Vec::new(),
    }
}

/// The names that follow `crate::` in a file.
#[derive(Default)]
struct Named(BTreeSet<String>);

impl Named {
    fn add(&mut self, path: &[String]) {
        if let [first, second, ..] = path
            && first == "crate"
        {
            self.0.insert(second.clone());
        }
    }
}

impl Visit<'_> for Named {
    fn visit_item_use(&mut self, item: &ItemUse) {
        paths_of(&item.tree).iter().for_each(|path| self.add(path));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.add(&Vec::from_iter(path.segments.iter().map(|it| it.ident.to_string())));
        syn::visit::visit_path(self, path);
    }
}

fn read_names(shell: &Shell, path: &Path, named: &mut Named) -> Result<()> {
    if path.is_dir() {
        return shell.read_dir(path)?.iter().try_for_each(|it| read_names(shell, it, named));
    } else if path.extension().is_some_and(|it| it == "rs") {
        named.visit_file(&syn::parse_file(&shell.read_file(path)?)?);
    }
    Ok(())
}

fn graph_of(shell: &Shell, folder: &str) -> Result<Graph> {
    // The module behind each name that the crate's root exports.
    let mut exported = BTreeMap::new();
    for item in syn::parse_file(&shell.read_file(format!("{folder}/lib.rs"))?)?.items {
        let Item::Use(item) = item else { continue };
        for path in paths_of(&item.tree) {
            if let [_, module, .., name] = &path[..] {
                exported.insert(name.clone(), module.clone());
            }
        }
    }
    let mut graph = Graph::new();
    for path in shell.read_dir(folder)? {
        let module = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let mut named = Named::default();
        read_names(shell, &path, &mut named)?;
        let modules = named.0.into_iter().map(|name| exported.get(&name).cloned().unwrap_or(name));
        let others: Vec<String> = modules.filter(|it| *it != module).collect();
        graph.entry(module).or_default().extend(others);
    }
    Ok(graph)
}

/// What is left once every module is gone that imports none of the rest, or that none of them imports.
fn circles(mut graph: Graph) -> Graph {
    loop {
        let before = graph.clone();
        graph.retain(|module, imports| {
            imports.retain(|it| before.contains_key(it));
            !imports.is_empty() && before.values().any(|it| it.contains(module))
        });
        if graph == before {
            return graph;
        }
    }
}

pub(crate) fn check(shell: &Shell) -> Result<()> {
    for folder in CRATES {
        let left = circles(graph_of(shell, folder)?);
        if !left.is_empty() {
            bail!("modules of {folder} import each other in a circle: {left:?}");
        }
    }
    Ok(())
}

#[test]
fn a_circle_is_found_through_an_export() -> Result<()> {
    let shell = Shell::new()?;
    let folder = shell.create_temp_dir()?;
    shell.change_dir(folder.path());
    shell.write_file("lib.rs", "pub use crate::{layers::Hook, set::Set};")?;
    shell.write_file("handles.rs", "use crate::{Hook, Set};")?;
    shell.write_file("layers/hook.rs", "use crate::set::Set;")?;
    shell.write_file("set/mod.rs", "pub struct Set;")?;
    assert_eq!(circles(graph_of(&shell, ".")?), Graph::new());
    shell.write_file("set/free.rs", "fn free() { crate::Hook::tell() }")?;
    assert_eq!(Vec::from_iter(circles(graph_of(&shell, ".")?).into_keys()), ["layers", "set"]);
    Ok(())
}
