//! A live device, over GDB's remote protocol. Nothing is sent that writes to the device.

use std::{
    fmt,
    io::{self, BufReader, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    ops::Range,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};

use crate::{
    inspect::memory::{Core, MAX_BYTES, Memory, shown, words_of},
    words::printable,
};

const PATIENCE: Duration = Duration::from_secs(10);
/// A server that has not said by then why the device stopped has left it running.
const WAIT_FOR_A_STOP: Duration = Duration::from_secs(2);
const INTERRUPT: u8 = 3;
const SIGINT: &[u8] = b"02";
const MAX_PACKET_BYTES: usize = 1 << 20;
const MAX_THREADS: usize = 64;
/// Without a description of the target, the registers of an old FPU come before a Cortex-M's status.
const ARM_WORDS_WITH_FPA: usize = 42;

/// A connection to a GDB server. Dropping it lets a device that was running go on.
pub struct Remote {
    stream: BufReader<TcpStream>,
    was_running: bool,
    bytes_a_read: usize,
}

#[derive(Debug)]
struct Silence;

impl fmt::Display for Silence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("it does not answer: is another debugger connected to it?")
    }
}

impl std::error::Error for Silence {}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// Registers that the server does not know are `xx`, and count as 0.
fn from_hex(digits: &[u8]) -> Option<Vec<u8>> {
    let digit = |it: u8| if it == b'x' { Some(0) } else { char::from(it).to_digit(16) };
    let (pairs, []) = digits.as_chunks() else { return None };
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}

fn is_stop(packet: &[u8]) -> bool {
    matches!(packet, [b'S' | b'T', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit())
}

impl Remote {
    /// With `resumes`, the device goes on afterwards even if it seemed to be halted.
    pub fn connect(address: &str, resumes: bool) -> Result<Self> {
        let places = address
            .to_socket_addrs()
            .context("write it as `HOST:PORT`, with a host that is known")?;
        let mut stream = Err(io::ErrorKind::NotFound.into());
        for place in places {
            stream = stream.or_else(|_| TcpStream::connect_timeout(&place, PATIENCE));
        }
        let stream = stream.context("no GDB server is there")?;
        stream.set_nodelay(true)?;
        let mut remote =
            Self { stream: BufReader::new(stream), was_running: resumes, bytes_a_read: 128 };
        let features = String::from_utf8_lossy(&remote.ask("qSupported")?).into_owned();
        let size = features
            .split(';')
            .find_map(|it| usize::from_str_radix(it.strip_prefix("PacketSize=")?, 16).ok());
        remote.bytes_a_read = size.map_or(remote.bytes_a_read, |size| {
            (size / 2).saturating_sub(8).clamp(16, 8 << 10) & !3
        });
        remote.send("?")?;
        match remote.receive(WAIT_FOR_A_STOP) {
            Err(error) if error.is::<Silence>() => {
                remote.stream.get_mut().write_all(&[INTERRUPT])?;
                // A slow server may yet give another reason, for a device that had stopped before.
                remote.was_running |= remote.receive(PATIENCE)?.get(1..3) == Some(SIGINT);
            }
            reply => _ = reply?,
        }
        Ok(remote)
    }

    /// Whether the device goes on once this is dropped.
    pub fn will_resume(&self) -> bool {
        self.was_running
    }

    fn send(&mut self, packet: &str) -> io::Result<()> {
        self.stream
            .get_mut()
            .write_all(format!("${packet}#{:02x}", checksum(packet.as_bytes())).as_bytes())
    }

    fn next_byte(&mut self, deadline: Instant) -> Result<u8> {
        if self.stream.buffer().is_empty() {
            let left = deadline.checked_duration_since(Instant::now()).ok_or(Silence)?;
            self.stream.get_ref().set_read_timeout(Some(left))?;
        }
        let mut byte = [0];
        match self.stream.read_exact(&mut byte) {
            Ok(()) => Ok(byte[0]),
            Err(error)
                if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) =>
            {
                bail!(Silence)
            }
            Err(_) => bail!("it has closed the connection"),
        }
    }

    fn receive(&mut self, patience: Duration) -> Result<Vec<u8>> {
        let (deadline, foreign) =
            (Instant::now() + patience, "it does not speak GDB's remote protocol");
        loop {
            match self.next_byte(deadline)? {
                b'$' => break,
                byte => ensure!(byte == b'+', foreign),
            }
        }
        let (mut packet, mut sum) = (Vec::new(), 0u8);
        loop {
            let byte = self.next_byte(deadline)?;
            match (byte, packet.last().copied()) {
                (b'#', _) => break,
                // A run: the next byte says how often the last one is repeated.
                (b'*', Some(last)) => {
                    let count = self.next_byte(deadline)?;
                    packet.resize(packet.len() + usize::from(count.saturating_sub(29)), last);
                    sum = sum.wrapping_add(count);
                }
                _ => packet.push(byte),
            }
            sum = sum.wrapping_add(byte);
            ensure!(packet.len() <= MAX_PACKET_BYTES, foreign);
        }
        let stated = from_hex(&[self.next_byte(deadline)?, self.next_byte(deadline)?]);
        ensure!(stated == Some(vec![sum]), "a packet from it is damaged");
        self.stream.get_mut().write_all(b"+")?;
        Ok(packet)
    }

    /// A stop that no one asked about says that connecting has halted the device.
    fn ask(&mut self, packet: &str) -> Result<Vec<u8>> {
        self.send(packet)?;
        let deadline = Instant::now() + PATIENCE;
        loop {
            let reply = self.receive(deadline.saturating_duration_since(Instant::now()))?;
            let is_console_text = reply.starts_with(b"O") && reply != b"OK";
            self.was_running |= is_stop(&reply);
            if !is_stop(&reply) && !is_console_text {
                return Ok(reply);
            }
        }
    }

    fn threads(&mut self) -> Result<Vec<String>> {
        let (mut threads, mut reply) = (Vec::new(), self.ask("qfThreadInfo")?);
        while let Some(names) = reply.strip_prefix(b"m").filter(|_| threads.len() < MAX_THREADS) {
            let is_name =
                |name: &str| name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'.');
            let names = String::from_utf8_lossy(names);
            ensure!(names.split(',').all(is_name), "it names a thread `{}`", printable(&names));
            threads.extend(names.split(',').take(MAX_THREADS).map(String::from));
            reply = self.ask("qsThreadInfo")?;
        }
        Ok(threads)
    }

    fn core(&mut self, is_arm: bool) -> Result<Core> {
        let words = Vec::from_iter(words_of(&from_hex(&self.ask("g")?).unwrap_or_default()));
        let core = if is_arm {
            let status =
                words.get(if words.len() == ARM_WORDS_WITH_FPA { words.len() - 1 } else { 16 });
            Core::of_arm(&words, status.copied().unwrap_or(0))
        } else {
            words.get(32).and_then(|&pc| Core::of_riscv(&words[1..32], pc))
        };
        core.context("its registers are not those of the core that the firmware is for")
    }

    /// Those of each thread, which is a core or an RTOS's task.
    pub(in crate::inspect) fn cores(&mut self, is_arm: bool) -> Result<Vec<Core>> {
        let threads = self.threads()?;
        if threads.len() <= 1 {
            return Ok(vec![self.core(is_arm)?]);
        }
        let core_of = |thread| self.ask(&format!("Hg{thread}")).and_then(|_| self.core(is_arm));
        threads.iter().map(core_of).collect()
    }

    /// Adds what `memory` lacks of `range`. Says whether the device has all of it.
    pub(in crate::inspect) fn fetch(
        &mut self,
        range: Range<u32>,
        memory: &mut Memory,
    ) -> Result<bool> {
        ensure!(range.len() <= MAX_BYTES, "{} passes the limit of 256 MiB", shown(&range));
        for mut gap in memory.missing(range) {
            while !gap.is_empty() {
                let len = gap.len().min(self.bytes_a_read);
                let reply = self.ask(&format!("m{:x},{len:x}", gap.start))?;
                let Some(bytes) = from_hex(&reply).filter(|it| (1..=len).contains(&it.len()))
                else {
                    return Ok(false);
                };
                memory.add(gap.start.into(), &bytes)?;
                gap.start += bytes.len() as u32;
            }
        }
        Ok(true)
    }
}

impl Drop for Remote {
    /// Detaching resumes the device, and merely closing does not.
    fn drop(&mut self) {
        // A server that has once spoken of processes wants the number of one.
        if self.was_running && self.ask("D").is_ok_and(|reply| reply != b"OK") {
            let _ = self.ask("D;1");
        }
    }
}
