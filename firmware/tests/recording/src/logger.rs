//! Stands in for `defmt-rtt`. Like that, it holds a critical section during a frame, and panics on a
//! frame in a frame. It prints the bytes in hexadecimal.

use core::cell::RefCell;

use critical_section::{Mutex, RestoreState};

static OPEN: Mutex<RefCell<Option<RestoreState>>> = Mutex::new(RefCell::new(None));
static ENCODER: Mutex<RefCell<defmt::Encoder>> = Mutex::new(RefCell::new(defmt::Encoder::new()));

fn send(bytes: &[u8]) {
    bytes.iter().for_each(|byte| board::print!("{byte:02x}"));
}

#[defmt::global_logger]
struct Logger;

// SAFETY: a frame is inside one critical section, and a second `acquire` panics.
unsafe impl defmt::Logger for Logger {
    fn acquire() {
        // SAFETY: `release` gives it back.
        let state = unsafe { critical_section::acquire() };
        critical_section::with(|cs| {
            assert!(OPEN.replace(cs, Some(state)).is_none(), "the logger was entered twice");
            ENCODER.borrow_ref_mut(cs).start_frame(send);
        });
    }

    unsafe fn release() {
        let state = critical_section::with(|cs| {
            ENCODER.borrow_ref_mut(cs).end_frame(send);
            OPEN.take(cs).expect("a frame is open")
        });
        // SAFETY: it is from `acquire`.
        unsafe { critical_section::release(state) };
    }

    unsafe fn write(bytes: &[u8]) {
        critical_section::with(|cs| ENCODER.borrow_ref_mut(cs).write(bytes, send));
    }

    unsafe fn flush() {}
}

defmt::timestamp!("");
