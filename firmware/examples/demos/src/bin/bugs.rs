//! The PC's example of memory bugs, as firmware.

#![no_std]
#![no_main]

board::main!(|| {
    let mut found = heapless::String::<256>::new();
    pool_examples::bugs::hunt(&mut found).unwrap();
    board::print!("{found}");
});
