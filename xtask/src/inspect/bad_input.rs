//! Dumps and ELFs that cannot be read must get a message that names the cause, and no figures.

use anyhow::{Result, ensure};
use xshell::cmd;

use super::{Emulator, Inspector, Ran, items, sets};

fn ensure_refused(Ran { is_ok, out, err }: Ran, cause: &str) -> Result<()> {
    ensure!(
        !is_ok && err.contains(cause) && !out.contains("faults:"),
        "`{cause}` is not the answer:\n{out}{err}"
    );
    Ok(())
}

fn check_dumps(inspector: &Inspector, qemu: &Emulator, ram: u32) -> Result<()> {
    let (shell, folder) = (inspector.shell, &qemu.folder);
    for name in ["core", "coredump", "ram.hex"] {
        let whole = shell.read_binary_file(folder.join(name))?;
        shell.write_file(folder.join("cut"), &whole[..whole.len() / 2])?;
        ensure_refused(inspector.run(folder, &["cut"])?, "cut short")?;
    }
    let mut noise = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let whole = shell.read_binary_file(folder.join("ram.bin"))?;
    for (bytes, cause) in [
        (&whole[..8], "cut short"),
        (&noise[..], "are not those of the set"),
        (&[0xFF; 1 << 20], "are not those of the set"),
        (&[0; 1 << 20], "are not those of the set"),
        (&[], "is empty"),
    ] {
        shell.write_file(folder.join("bad.bin"), bytes)?;
        ensure_refused(inspector.run(folder, &[&format!("bad.bin@{ram:#x}")])?, cause)?;
    }
    ensure_refused(inspector.run(folder, &["ram.bin"])?, "add its address")?;
    ensure_refused(inspector.run(folder, &["ram.bin@2000_00G0"])?, "is no address")?;
    ensure_refused(inspector.run(folder, &["ram.bin@0x10000000"])?, "has a wrong address")?;
    ensure_refused(inspector.run(folder, &["core", "-o", "core"])?, "is an input")?;

    // A build with one more static moves all the others.
    for shift in [4, 8, 12, 16, 24, 32, 64, 100, 256, 1_024] {
        let json = inspector.json(folder, &[&format!("ram.bin@{:#x}", ram - shift)])?;
        let has_figures = sets(&json).values().any(|set| !items(&set["live"]).is_empty());
        ensure!(
            json["ok"] == false && !has_figures,
            "a dump that is {shift} bytes off gives {json}"
        );
    }
    Ok(())
}

fn check_elfs(inspector: &Inspector, qemu: &Emulator) -> Result<()> {
    let (shell, folder) = (inspector.shell, &qemu.folder);
    let changed =
        Inspector { shell, tool: inspector.tool.clone(), elf: folder.join("changed.elf") };
    let mut bytes = shell.read_binary_file(&inspector.elf)?;
    let note = concat!(env!("CARGO_PKG_VERSION"), " 1 crash::").as_bytes();
    if let Some(at) = bytes.windows(note.len()).position(|it| it == note) {
        (bytes[at], bytes[at + note.len() - "1 crash::".len()]) = (b'7', b'0');
    }
    shell.write_file(&changed.elf, &bytes)?;
    ensure_refused(changed.run(folder, &["core"])?, "cargo install cargo-pools --version 7")?;
    shell.write_file(&changed.elf, &bytes[..bytes.len() / 2])?;
    ensure_refused(changed.run(folder, &["core"])?, "cut short")?;

    let (elf, stripped) = (&inspector.elf, &changed.elf);
    let strip = |how: &str| {
        cmd!(shell, "arm-none-eabi-objcopy {how} {elf} {stripped}").quiet().ignore_stderr().run()
    };
    // That `objcopy` reads only Arm's.
    if strip("--strip-all").is_ok() {
        ensure_refused(changed.run(folder, &["core"])?, "before it was stripped")?;
        strip("--strip-debug")?;
        let ran = changed.run(folder, &["core"])?;
        ensure!(
            ran.is_ok && ran.out.contains("has no debug information"),
            "{}{}",
            ran.out,
            ran.err
        );
    }
    Ok(())
}

/// `other` is for another program than the one that has stopped.
pub(super) fn check(
    inspector: &Inspector,
    other: &Inspector,
    qemu: &Emulator,
    ram: u32,
) -> Result<()> {
    check_dumps(inspector, qemu, ram)?;
    check_elfs(inspector, qemu)?;
    ensure_refused(other.run(&qemu.folder, &["--gdb", &qemu.server])?, "from another build")?;
    let json = other.json(&qemu.folder, &[&format!("ram.bin@{ram:#x}")])?;
    ensure!(
        json["errors"].to_string().contains("from another build"),
        "another build's dump gives {json}"
    );
    Ok(())
}
