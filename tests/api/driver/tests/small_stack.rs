//! This crate is built without optimisation, so no copy on the stack is optimised away.

const MIB: usize = 1 << 20;

#[pools::memory_pools(frames = 1MiBx3)]
mod config {}

#[test]
fn a_large_buffer_is_built_in_its_block() {
    let work = || {
        let zeroed = config::PoolBox::<[u8; MIB]>::zeroed().unwrap();
        let counted = config::PoolBox::<[u8]>::from_fn(MIB, |index| index as u8).unwrap();
        let copied = config::PoolBox::from_slice(&counted).unwrap().seal().unwrap();
        assert_eq!((zeroed[MIB - 1], copied.get(MIB - 1)), (0, Ok(255)));
        assert_eq!(zeroed.seal().unwrap().get(5), Ok(0));
        // The driver's set is in the same program, and this still finds the one above.
        assert_eq!(pools::pool_status!().classes[0].peak, 3);
        assert_eq!(pool_driver::own_status().classes[0].peak, 0);
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap().join().unwrap();
}
