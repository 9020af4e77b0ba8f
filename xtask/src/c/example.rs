//! Follows `docs/c.md`: copies the CMake project, points it at the packages, builds it and runs it.

use std::env;

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use super::{
    PAGE,
    link_map::ensure_no_other_allocator,
    toolchain::{EXAMPLE, Kernel, Program, RUST_BUILDS},
};
use crate::install::{code_blocks, unpack_packages};

/// With `BLESS=1`, the page gets what the program prints.
pub(super) fn from_outside(shell: &Shell, kernel: &Kernel) -> Result<()> {
    let scratch = shell.create_temp_dir()?;
    let [runtime, macros] = unpack_packages(shell, scratch.path())?;
    let copy = scratch.path().join("my firmware");
    cmd!(shell, "cp -R {EXAMPLE} {copy}").run()?;
    shell.remove_path(copy.join("build"))?;

    let manifest = shell.read_file(copy.join("pools/Cargo.toml"))?;
    let manifest = manifest.replace("\"../../../pool-runtime\"", &format!("{runtime:?}"));
    let manifest = format!("{manifest}[patch.crates-io]\npool-macros.path = {macros:?}");
    shell.write_file(copy.join("pools/Cargo.toml"), manifest)?;

    let (kernel, build, rust) =
        (&kernel.0, copy.join("build"), shell.current_dir().join(RUST_BUILDS));
    cmd!(shell, "cmake -S {copy} -B {build} -DFREERTOS_KERNEL={kernel} -DRUST_BUILD_DIR={rust}")
        .read()?;
    let log = cmd!(shell, "timeout 300 cmake --build {build} --target run").read()?;
    let program = Program { elf: build.join("firmware.elf") };
    ensure_no_other_allocator(shell, &program)?;

    let (page, printed) = (shell.read_file(PAGE)?, program.run(shell)?);
    let blocks = code_blocks(&page);
    ensure!(log.contains(&printed), "the target `run` printed:\n{log}");
    match blocks.iter().find(|block| block.contains("\nfaults: ")) {
        Some(shown) if env::var_os("BLESS").is_some() => {
            shell.write_file(PAGE, page.replace(shown, &printed))?;
        }
        shown => ensure!(shown == Some(&printed.as_str()), "{PAGE} should show:\n{printed}"),
    }
    Ok(())
}
