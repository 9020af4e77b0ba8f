//! While one core is in the hook, the other's calls are recorded, and its own are not.

use core::{
    alloc::Layout,
    fmt::Write,
    sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
};

use board::{core, meet, println};
use pool_runtime::Record;

#[pool_runtime::memory_pools(
    blocks = 16x8,
    record = super::hook,
    lock = board::BothCores,
    context = board::core,
)]
mod set {}

/// A record shows who asked by the size: this for the hook, and 1 more than its number for a core.
const HOOK_BYTES: usize = 3;
const CALLS_UNDER_LOAD: u32 = 1_000;

static SHALL_PAUSE: AtomicBool = AtomicBool::new(false);
/// By size.
static ALLOCS: [AtomicU32; 4] = [const { AtomicU32::new(0) }; _];
static FREES: AtomicU32 = AtomicU32::new(0);
static DOUBTS: AtomicU32 = AtomicU32::new(0);

fn alloc_and_free(bytes: usize) {
    let block = set::Pools::alloc_raw(Layout::array::<u8>(bytes).unwrap()).unwrap();
    // SAFETY: the block is new, and is freed once.
    unsafe { set::Pools::free_raw(block) }.unwrap();
}

fn hook(record: Record) {
    let mut line = heapless::String::<200>::new();
    write!(line, "{record}").unwrap();
    let fields: heapless::Vec<_, 3> = line.split(' ').skip(3).take(3).collect();
    let count = match fields[..] {
        ["a", _, bytes] => Some(&ALLOCS[bytes.parse::<usize>().unwrap()]),
        ["f", ..] => Some(&FREES),
        ["h", "1", ..] => Some(&DOUBTS),
        _ => None,
    };
    if let Some(count) = count {
        count.fetch_add(1, SeqCst);
    }
    alloc_and_free(HOOK_BYTES);
    if SHALL_PAUSE.swap(false, SeqCst) {
        // The other core makes its calls between these.
        meet();
        meet();
    }
}

/// Each core has made so many pairs of calls.
fn assert_recorded(pairs: u32) {
    meet();
    if core() == 0 {
        set::Pools::flush_records();
        let allocs = ALLOCS.each_ref().map(|count| count.swap(0, SeqCst));
        assert_eq!(allocs, [0, pairs, pairs, 0], "record: allocs, by size");
        assert_eq!(FREES.swap(0, SeqCst), 2 * pairs, "record: frees");
        assert_eq!(DOUBTS.load(SeqCst), 0, "record: calls were left out in doubt");
    }
    meet();
}

pub fn check(leader: usize) {
    if core() == leader {
        SHALL_PAUSE.store(true, SeqCst);
        alloc_and_free(1 + core());
    } else {
        meet();
        alloc_and_free(1 + core());
        meet();
    }
    assert_recorded(1);
    if core() == leader {
        println!("record: has the other core's calls while core {leader} is in the hook");
    }
}

pub fn check_under_load() {
    for _ in 0..CALLS_UNDER_LOAD {
        alloc_and_free(1 + core());
        // Under QEMU, this gives the other core a turn.
        core::hint::spin_loop();
    }
    assert_recorded(CALLS_UNDER_LOAD);
    if core() == 0 {
        println!("record: has all of {} calls made at once", 4 * CALLS_UNDER_LOAD);
    }
}
