//! A program in QEMU, with a GDB server on loopback and a monitor.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, TempDir, cmd};

use crate::board;

pub(super) struct Emulator {
    qemu: Child,
    elf: PathBuf,
    pub(super) server: String,
    pub(super) folder: PathBuf,
    monitor: TempDir,
}

impl Emulator {
    /// It is halted before its first instruction. Dumps go to `target/inspect/NAME`.
    pub(super) fn start(shell: &Shell, target: &str, elf: &Path, name: &str) -> Result<Self> {
        let folder = shell.current_dir().join("target/inspect").join(name);
        shell.remove_path(&folder)?;
        shell.create_dir(&folder)?;
        let (elf, monitor) = (shell.current_dir().join(elf), shell.create_temp_dir()?);
        let server = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let socket =
            format!("unix:{},server=on,wait=off", monitor.path().join("monitor").display());
        let runner = board::runner(shell, target)?.replace("-monitor none ", "");
        // With an exact clock, time jumps to the next timer while a program is halted.
        let mut words =
            runner.split(' ').filter(|word| *word != "-icount" && !word.starts_with("shift="));
        let printed = File::create(folder.join("printed"))?;
        let qemu = Command::new(words.next().context("no runner")?)
            .args(words)
            .arg(&elf)
            .args(["-S", "-gdb", &format!("tcp:{server}"), "-monitor", &socket])
            .stdin(Stdio::null())
            .stderr(printed.try_clone()?)
            .stdout(printed)
            .spawn()?;
        Ok(Self { qemu, elf, server, folder, monitor })
    }

    /// Runs a script of gdb's in the folder, with a breakpoint at `stop_here`. The program stays halted.
    pub(super) fn debug(&self, shell: &Shell, script: &str) -> Result<String> {
        let (_in_folder, elf, server) = (shell.push_dir(&self.folder), &self.elf, &self.server);
        shell.write_file(
            "script",
            format!(
                "target remote {server}\nset language c\nbreak *stop_here\n{script}\ndisconnect\n"
            ),
        )?;
        let output = cmd!(shell, "timeout 240 gdb-multiarch -nx -batch -x script {elf}")
            .ignore_status()
            .output()?;
        ensure!(output.status.success(), "gdb: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8_lossy(&output.stdout).into())
    }

    /// Gives the monitor a command, and then asks it whether the program runs.
    pub(super) fn runs_after(&self, command: &str) -> Result<bool> {
        thread::sleep(Duration::from_millis(100));
        let mut monitor = UnixStream::connect(self.monitor.path().join("monitor"))?;
        writeln!(monitor, "{command}\ninfo status")?;
        let status = BufReader::new(monitor)
            .lines()
            .map_while(Result::ok)
            .find(|it| it.contains("VM status:"));
        Ok(status.context("QEMU has ended")?.contains("running"))
    }

    pub(super) fn printed(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.join("printed"))?)
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        let _ = self.qemu.kill();
        let _ = self.qemu.wait();
    }
}
