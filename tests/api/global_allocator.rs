//! A set as the global allocator. The test harness itself runs on it.

use std::{
    alloc::Layout,
    collections::{BTreeMap, HashMap, VecDeque},
    env,
    hint::black_box,
    panic::{self, catch_unwind},
    process::{Command, Output},
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering},
        mpsc,
    },
    thread,
};

use config::{Category, Pools, category_of};
use pool_runtime::{Event, fault_injection::storage, memory_pools, pool_status};
use pool_test_support::pattern;

#[memory_pools(
    small = 16x256, medium = 64x256, large = 256x64,
    heap = 16MiB, max_chunks = 16, on_event = crate::hook,
)]
mod config {}

#[global_allocator]
static ALLOCATOR: Pools = Pools::new();

/// The hook panics when a block of this size is taken, or one at this address is freed.
const FATAL_SIZE: usize = 54_321;
static FATAL_ADDRESS: AtomicUsize = AtomicUsize::new(0);

fn hook(event: Event) {
    let is_fatal = match event {
        Event::Alloc { size, .. } => size == FATAL_SIZE,
        Event::Free { address, .. } => {
            FATAL_ADDRESS.compare_exchange(address, 0, Ordering::Relaxed, Ordering::Relaxed).is_ok()
        }
        _ => false,
    };
    assert!(!is_fatal, "the hook panics");
}

fn is_in_the_set<T>(pointer: *const T) -> bool {
    pointer.addr().wrapping_sub(storage::<Pools>().addr().get()) < storage::<Pools>().len()
}

fn bytes(seed: u32, len: usize) -> Vec<u8> {
    (0..len).map(|index| pattern::byte(seed, index)).collect()
}

#[track_caller]
fn assert_undamaged() {
    let status = pool_status!();
    assert_eq!((status.corrected, status.uncorrectable, status.bad_frees), (0, 0, 0));
    assert_eq!(Pools::check(), Ok(()));
}

/// Runs the calling test again, alone in a process. There it runs `body` and exits with 0.
fn alone(body: fn()) -> Output {
    const TEST: &str = "POOL_TEST_ALONE";
    if env::var_os(TEST).is_some() {
        body();
        println!("the body ended");
        std::process::exit(0);
    }
    let name = thread::current().name().unwrap().to_owned();
    Command::new(env::current_exe().unwrap())
        .args([&name, "--exact", "--nocapture", "--test-threads=1"])
        .env(TEST, "1")
        // Any core dump lands here.
        .current_dir(env!("CARGO_TARGET_TMPDIR"))
        .output()
        .unwrap()
}

#[track_caller]
fn assert_ends(child: Output) {
    let ended = String::from_utf8_lossy(&child.stdout).contains("the body ended");
    assert!(child.status.success() && ended, "{child:?}");
}

#[track_caller]
fn assert_aborts(child: Output) {
    let errors = String::from_utf8_lossy(&child.stderr);
    assert!(errors.contains("the hook panics") && errors.contains("cannot unwind"), "{child:?}");
    #[cfg(unix)]
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&child.status), Some(6), "SIGABRT");
    assert!(!child.status.success());
}

static EARLY: OnceLock<Vec<u8>> = OnceLock::new();

/// The loader calls this before `main`.
#[used]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
#[cfg_attr(not(any(windows, target_vendor = "apple")), unsafe(link_section = ".init_array"))]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        EARLY.get_or_init(|| [bytes(1, 10), bytes(2, 5000)].concat());
        // std's own hook may print a backtrace, which needs more than this heap, and then hangs.
        panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    }
    construct
};

#[test]
fn it_serves_before_main() {
    let early = EARLY.get().expect("the constructor ran");
    assert!(is_in_the_set(early.as_ptr()));
    assert_eq!(early.split_at(10), (&bytes(1, 10)[..], &bytes(2, 5000)[..]));
}

/// Gives four collections the same random edits, and compares them.
fn churn(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut hashed, mut sorted) = (HashMap::new(), BTreeMap::new());
    let (mut queue, mut text) = (VecDeque::new(), String::new());
    for step in 0..3000 {
        let key = random.u32(..400);
        if random.u8(..3) == 0 {
            assert_eq!(hashed.remove(&key.to_string()), sorted.remove(&key));
        } else {
            let value = bytes(key, random.usize(..2000) >> random.u8(..8));
            assert_eq!(hashed.insert(key.to_string(), value.clone()), sorted.insert(key, value));
        }
        queue.push_back(Box::new(step));
        text += &format!("{step} ");
    }
    assert_eq!(hashed.len(), sorted.len());
    assert!(sorted.iter().all(|(&key, value)| *value == bytes(key, value.len())));
    assert!(queue.into_iter().map(|step| *step).eq(0..3000));
    assert!(text.split_whitespace().map(|step| step.parse::<i32>().unwrap()).eq(0..3000));
}

#[test]
fn collections_keep_their_contents_on_four_threads() {
    thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || churn(seed)))));
    assert!(pool_status!().classes.iter().any(|class| class.peak > 256), "a class grew");
    assert_undamaged();
}

#[test]
fn a_block_may_be_grown_and_freed_by_another_thread() {
    let (sender, receiver) = mpsc::sync_channel(32);
    thread::scope(|scope| {
        for (seed, sender) in (0..).zip(vec![sender; 3]) {
            scope.spawn(move || (1..700).try_for_each(|len| sender.send((seed, bytes(seed, len)))));
        }
        let received = receiver.iter().map(|(seed, mut block)| {
            block.reserve_exact(block.len());
            assert!(is_in_the_set(block.as_ptr()) && block == bytes(seed, block.len()));
        });
        assert_eq!(received.count(), 3 * 699);
    });
    assert_undamaged();
}

#[test]
fn alignment_and_contents_survive_growing_and_shrinking() {
    #[repr(align(128))]
    struct Line(usize);

    let mut lines = Vec::new();
    for len in (1..=100).chain((1..100).rev()) {
        let mut next = lines.len()..;
        lines.reserve_exact(1);
        lines.resize_with(len, || Line(next.next().unwrap()));
        lines.shrink_to_fit();
        assert_eq!(black_box(lines.as_ptr()).addr() % 128, 0);
        assert!(lines.iter().map(|line| line.0).eq(0..len));
    }
}

#[test]
fn zeroed_memory_is_zero_when_it_is_reused() {
    for len in [1, 16, 60, 256, 3000] {
        drop(black_box(vec![0xFFu8; len]));
        assert!(black_box(vec![0u8; len]).iter().all(|&byte| byte == 0));
    }
}

#[test]
fn a_refused_request_leaves_the_collection_whole() {
    let mut kept = bytes(5, 1000);
    assert!(kept.try_reserve(17 << 20).is_err());
    assert_eq!(kept, bytes(5, 1000));
}

#[test]
fn requests_go_to_their_class_and_all_come_back() {
    assert_ends(alone(|| {
        let homes = [16, 17, 256, 257].map(|len| category_of(bytes(0, len).as_ptr()));
        assert_eq!(
            homes,
            [Some(Category::Small), Some(Category::Medium), Some(Category::Large), None]
        );

        let in_use = || {
            Pools::trim();
            let status = pool_status!();
            (status.classes.map(|class| class.used), status.heap.unwrap().used)
        };
        // The harness's thread takes two blocks as it starts to wait, which may spoil two rounds.
        // A leak would spoil them all.
        assert!((9..13).any(|seed| {
            let before = in_use();
            churn(seed);
            in_use() == before
        }));
    }));
}

#[test]
fn a_hook_that_panics_in_alloc_aborts() {
    assert_aborts(alone(|| drop(catch_unwind(|| black_box(Vec::<u8>::with_capacity(FATAL_SIZE))))));
}

#[test]
fn a_hook_that_panics_in_realloc_aborts() {
    assert_aborts(alone(|| {
        drop(catch_unwind(|| black_box(&mut vec![0u8; 1]).reserve_exact(FATAL_SIZE - 1)));
    }));
}

#[test]
fn a_hook_that_panics_in_dealloc_aborts() {
    assert_aborts(alone(|| {
        let block = black_box(vec![0u8; 1]);
        FATAL_ADDRESS.store(block.as_ptr().addr(), Ordering::Relaxed);
        drop(catch_unwind(|| drop(block)));
    }));
}

#[test]
fn the_same_hook_unwinds_out_of_a_direct_call() {
    assert_ends(alone(|| {
        assert!(catch_unwind(|| Pools::alloc_raw(Layout::new::<[u8; FATAL_SIZE]>())).is_err());
        assert_undamaged();
    }));
}
