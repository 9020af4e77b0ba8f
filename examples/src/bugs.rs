//! A radio driver with a leak, an overrun and a write after free, and how `debug` finds each.

use core::{fmt, mem};

use pool_runtime::{Fault, memory_pools};

#[memory_pools(headers = 24x8, heap = 1KiB, debug = true)]
mod config {}
use config::{PoolBox, Pools};

/// Loses the header of every odd packet.
fn receive(packet: u8) {
    let header = PoolBox::new([packet; 24]).unwrap();
    if packet % 2 == 1 {
        mem::forget(header);
    }
}

/// Ends a name with a zero, as C does, but has left no room for that.
fn greet(name: &[u8]) {
    let copy = PoolBox::into_raw(PoolBox::<[u8]>::from_slice(name).unwrap());
    // SAFETY: none. This is the bug.
    unsafe {
        copy.cast::<u8>().add(name.len()).write_volatile(0);
        drop(PoolBox::from_raw(copy));
    }
}

/// Frees a buffer that the hardware is still filling.
fn start_transfer() {
    let mut buffer = PoolBox::new([0u8; 200]).unwrap();
    let for_dma = buffer.as_mut_ptr();
    drop(buffer);
    // SAFETY: none. This is the bug.
    unsafe { for_dma.add(100).write_volatile(42) };
}

/// Addresses and folders differ from one build to the next, so they are left out.
fn show(out: &mut impl fmt::Write, fault: &Fault) -> fmt::Result {
    let line = fault.caller().map_or(0, |caller| caller.line());
    writeln!(out, "{} from line {line}", fault.kind())
}

/// Runs each bug, and writes what is found.
///
/// # Errors
///
/// If `out` fails.
pub fn hunt(out: &mut impl fmt::Write) -> fmt::Result {
    let mark = Pools::mark();
    (0..6).for_each(receive);
    for block in Pools::live_since(mark) {
        let line = block.caller.map_or(0, |caller| caller.line());
        writeln!(out, "leak of {} B from line {line}", block.size)?;
    }

    greet(b"gateway");
    Pools::status().recent_faults().iter().try_for_each(|fault| show(out, fault))?;

    start_transfer();
    Pools::check().or_else(|fault| show(out, &fault))?;

    writeln!(out, "{} memory bugs", Pools::status().memory_bugs)
}
