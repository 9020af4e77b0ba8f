//! Runs each program that has a `.txt` beside its source, and compares what it prints.

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use xshell::Shell;

use crate::board::{self, Build, TARGETS};

/// Each program's name and expected output.
fn programs(shell: &Shell, package: &str, folder: &Path) -> Vec<(String, PathBuf)> {
    let files = ["src", "src/bin"]
        .into_iter()
        .flat_map(|sources| shell.read_dir(folder.join(sources)).unwrap_or_default());
    files
        .filter_map(|file| {
            let stem = file.file_name()?.to_str()?.strip_suffix(".txt")?;
            Some((if stem == "main" { package } else { stem }.to_owned(), file))
        })
        .collect()
}

/// With `BLESS=1`, the output on the first board becomes the expected one.
pub(crate) fn run_all(shell: &Shell) -> Result<()> {
    let mut failures = Vec::new();
    for target in TARGETS {
        for (package, folder) in board::packages(shell, target)? {
            for (program, file) in programs(shell, &package, &folder) {
                let build = Build { package: &package, target, profile: "release" };
                match build.run(shell, &program) {
                    Ok(printed) if target == TARGETS[0] && env::var_os("BLESS").is_some() => {
                        shell.write_file(file, printed)?;
                    }
                    Ok(printed) if printed == shell.read_file(&file)? => {}
                    Ok(printed) => failures.push(format!(
                        "{program} on {target} differs from {}. It printed:\n{printed}",
                        file.display()
                    )),
                    Err(error) => failures.push(error.to_string()),
                }
            }
        }
    }
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}
