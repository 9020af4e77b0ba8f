//! Links the projects for real chips as a user would, from a copy, and checks their images.
//! `parts` runs those that have an emulator.

mod image;
mod projects;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use xshell::{Shell, cmd};

use self::projects::{Mistake, PROJECTS, Project};

pub(crate) fn link_all(shell: &Shell) -> Result<()> {
    let failures: Vec<_> = PROJECTS
        .iter()
        .filter_map(|project| check(shell, project).context(project.name).err())
        .map(|error| format!("{error:#}"))
        .collect();
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}

fn check(shell: &Shell, project: &Project) -> Result<()> {
    let name = project.name;
    cmd!(shell, "cargo fmt --check --manifest-path examples/{name}/Cargo.toml").run()?;
    eprintln!("linking {name}");
    link_copy(shell, project, &[])?;
    // A check that passes proves little until it is seen to fail.
    for Mistake { edits, complaint } in project.mistakes {
        let Err(error) = link_copy(shell, project, edits) else {
            bail!("a planted mistake passed, without \"{complaint}\"");
        };
        ensure!(error.to_string().contains(complaint), "expected \"{complaint}\", not: {error}");
    }
    Ok(())
}

fn link_copy(shell: &Shell, project: &Project, edits: &[[&str; 3]]) -> Result<()> {
    let Project { name, target, expected, .. } = project;
    let copy = shell.create_temp_dir()?;
    copy_out(shell, name, copy.path(), edits)?;

    // One folder for all, so that they share what runs on the PC.
    let builds = shell.current_dir().join("target/chips");
    let _outside = shell.push_dir(copy.path());
    let build = || cmd!(shell, "cargo build -q --release --locked --target-dir {builds}");
    // `cargo clippy` would go through every vendor's crate a second time.
    let lint =
        build().env("RUSTC_WORKSPACE_WRAPPER", "clippy-driver").env("CLIPPY_ARGS", "-Dwarnings");
    // The image that is checked is the last one, from the plain compiler.
    for command in [lint, build()] {
        let output = command.ignore_status().output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    let image = builds.join(format!("{target}/release/{name}-pools"));
    let table = cmd!(shell, "nm --print-size --demangle --defined-only {image}").read()?;
    let problems = expected.problems(&table);
    ensure!(problems.is_empty(), "{}", problems.join("\n"));
    Ok(())
}

fn copy_out(shell: &Shell, name: &str, into: &Path, edits: &[[&str; 3]]) -> Result<()> {
    let runtime = format!("{:?}", shell.current_dir().join("pool-runtime"));
    let _in_project = shell.push_dir(format!("examples/{name}"));
    for file in cmd!(shell, "git ls-files --cached --others --exclude-standard").read()?.lines() {
        shell.write_file(into.join(file), shell.read_binary_file(file)?)?;
    }
    let new_path = ["Cargo.toml", r#""../../pool-runtime""#, &runtime];
    for [file, from, to] in edits.iter().chain([&new_path]) {
        let text = shell.read_file(into.join(file))?;
        ensure!(text.contains(from), "{file} lacks `{from}`");
        shell.write_file(into.join(file), text.replace(from, to))?;
    }
    Ok(())
}
