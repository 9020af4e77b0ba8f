//! An `on_event` hook for a global allocator with `std`. `println!` would hang there, so it formats on the
//! stack and writes to a `File`, which has no buffer and no lock.

use pool_runtime::{Event, memory_pools};
use std::{
    fs::File,
    io::{Cursor, Write},
    sync::OnceLock,
};

static LOG: OnceLock<File> = OnceLock::new();

fn report(event: Event) {
    let Some(mut log) = LOG.get() else { return };
    let mut line = Cursor::new([0; 128]);
    let _ = writeln!(line, "{}: {event}", event.level());
    let _ = log.write_all(&line.get_ref()[..line.position() as usize]);
}

#[memory_pools(small = 32x64, heap = 1MiB, on_event = crate::report)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

fn main() -> std::io::Result<()> {
    #[cfg(unix)]
    let errors = std::os::fd::AsFd::as_fd(&std::io::stderr()).try_clone_to_owned()?;
    #[cfg(windows)]
    let errors =
        std::os::windows::io::AsHandle::as_handle(&std::io::stderr()).try_clone_to_owned()?;
    LOG.get_or_init(|| errors.into());

    println!("{}", "ping".repeat(10)); // debug: alloc 40 B at 0x...
    assert!(Vec::<u8>::new().try_reserve(2 << 20).is_err()); // warning: no block for 2097152 B: ...
    Ok(())
}
