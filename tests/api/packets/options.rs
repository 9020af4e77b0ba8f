//! Buffers under `debug`, `wipe` and `record`.

use std::cell::RefCell;

use pool_runtime::{FaultKind, PoolBuf, Record};

use crate::{tasks::Task, *};

with_set!(
    debug_knows_the_line_and_guards_the_capacity,
    (eth = 1536x5 { reserve = 2 }, debug = true, wait = true),
    {
        type Buffer = PoolBuf<Pools>;
        let first_line = line!() + 1;
        let mut by_size = Buffer::with_capacity(1514).unwrap();
        let by_name = Buffer::new_in(Category::Eth).unwrap();
        let (size, name) = (Buffer::with_capacity_async(100), Buffer::new_async_in(Category::Eth));
        let awaited = [Task::new(size).poll(), Task::new(name).poll()];
        let mut live = Vec::from_iter(Pools::live());
        live.sort_by_key(|block| block.serial);
        assert!(live.iter().all(|block| block.caller.unwrap().file() == file!()));
        let seen = live.iter().map(|block| (block.size, block.caller.unwrap().line() - first_line));
        assert_eq!(Vec::from_iter(seen), [(1520, 0), (1536, 1), (104, 2), (1536, 2)]);

        // A whole frame and its count are no overrun.
        by_size.resize(1514, 0xFF).unwrap();
        drop((by_size.share().unwrap().clone(), by_name, awaited));
        assert_idle(Pools::new());
        assert!(Pools::status().recent_faults().is_empty());

        let mut overrun = Buffer::with_capacity(1514).unwrap();
        let (start, room) = (overrun.as_ptr().addr(), overrun.spare_capacity_mut().len());
        // SAFETY: it is one bit of the guard, which the set checks.
        unsafe {
            pool_runtime::fault_injection::flip::<Pools>(
                pointer_into_storage::<Pools>(start + room),
                0,
            )
        };
        drop(overrun);
        let fault = *Pools::status().recent_faults().last().unwrap();
        assert_eq!((fault.kind(), fault.address()), (FaultKind::Overrun, start));
    }
);

fn pointer_into_storage<S: PoolSet>(address: usize) -> *const u8 {
    pool_runtime::fault_injection::storage::<S>().as_ptr().cast::<u8>().with_addr(address)
}

with_set!(
    wipe_clears_what_was_dropped_from_either_end,
    (eth = 64x1, heap = 512, wipe = true, ecc = false),
    {
        const SECRET: u8 = 0xC7;
        for bytes in [60, 200] {
            let mut buffer = PoolBuf::<Pools>::with_capacity(bytes).unwrap();
            let start = pointer_into_storage::<Pools>(buffer.as_ptr().addr());
            // SAFETY: these bytes are the set's and were written, and no other thread uses it.
            let byte = |at| unsafe { start.add(at).read_volatile() };
            let secrets = || (0..bytes).filter(|&at| byte(at) == SECRET).count();
            buffer.resize(bytes, SECRET).unwrap();
            buffer.advance(20);
            buffer.truncate(20);
            let shared = buffer.share().unwrap();
            drop(shared.clone());
            assert_eq!(secrets(), bytes);
            drop(shared);
            assert_eq!(secrets(), 0);
        }
    }
);

thread_local!(static LINES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });

fn log(record: Record) {
    LINES.with_borrow_mut(|lines| lines.push(record.to_string()));
}

/// Each line's kind and fields, without its address.
fn logged() -> Vec<String> {
    let shorten = |line: String| {
        let mut words =
            Vec::from_iter(line.split(' ').skip(3).filter(|word| !word.starts_with('*')));
        if matches!(words[0], "a" | "f") {
            words.remove(1);
        }
        words.join(" ")
    };
    LINES.take().into_iter().map(shorten).collect()
}

with_set!(
    record_has_the_capacity_the_name_and_the_reserve,
    (acks = 64x1, eth = 1536x2 { reserve = 1 }, record = log),
    {
        let out = PoolBuf::<Pools>::with_capacity(1514).unwrap().share().unwrap();
        assert!(PoolBuf::<Pools>::with_capacity(1514).is_err());
        drop((out.clone(), PoolBuf::<Pools>::new_in(Category::Eth).unwrap()));
        drop(out);
        let expected = [
            "c 64 1 16 0 acks",
            "c 1536 2 16 1 eth",
            "a 1516 4 35",
            "x 1520 4 0",
            "a 1536 4 3",
            "f",
            "f",
        ];
        assert_eq!(logged()[1..], expected);
    }
);

// The tightest class that the record above allows.
with_set!(a_class_of_the_recorded_size_serves_the_same_program, (b1520 = 1520x1, ecc = false), {
    let mut out = PoolBuf::<Pools>::with_capacity(1514).unwrap();
    out.resize(1514, 1).unwrap();
    assert_eq!((out.capacity(), out.share().unwrap().len()), (1520, 1514));
});
