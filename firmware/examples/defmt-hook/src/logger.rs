//! Stands in for `defmt-rtt`. It counts frames and, like the real one, panics on a frame in a frame.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

static IS_OPEN: AtomicBool = AtomicBool::new(false);
static FRAMES: AtomicUsize = AtomicUsize::new(0);

#[defmt::global_logger]
struct Logger;

// SAFETY: no interrupt is enabled, and a second `acquire` panics.
unsafe impl defmt::Logger for Logger {
    fn acquire() {
        assert!(!IS_OPEN.swap(true, Relaxed), "the logger was entered twice");
    }

    unsafe fn release() {
        FRAMES.fetch_add(1, Relaxed);
        IS_OPEN.store(false, Relaxed);
    }

    unsafe fn write(_: &[u8]) {}

    unsafe fn flush() {}
}

defmt::timestamp!("");

pub(crate) fn frames_in(work: impl FnOnce()) -> usize {
    let before = FRAMES.load(Relaxed);
    work();
    FRAMES.load(Relaxed) - before
}
