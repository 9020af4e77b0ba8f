//! Programs whose global allocator records with `println!`. The test runs itself as each of them.

use std::{
    env,
    ffi::{CStr, c_char},
    fmt,
    fs::{self, File},
    hint::black_box,
    path::Path,
    process::Command,
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

#[pool_runtime::memory_pools(heap = 16MiB, record = crate::programs::log)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

/// `env::var` would allocate.
fn program() -> Option<&'static str> {
    unsafe extern "C" {
        fn getenv(name: *const c_char) -> *const c_char;
    }
    // SAFETY: nothing here changes the environment, whose values are C strings.
    unsafe {
        let value = getenv(c"RECORDED_PROGRAM".as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value).to_str().unwrap())
    }
}

static KEPT: Mutex<Option<Vec<u8>>> = Mutex::new(None);

fn log(record: pool_runtime::Record) {
    match program() {
        None => {}
        Some("hook formats") => println!("{}", black_box(record.to_string())),
        Some("hook keeps") => {
            println!("{record}");
            KEPT.lock().unwrap().iter_mut().for_each(|kept| kept.extend([0; 50]));
        }
        Some(_) => println!("{record}"),
    }
}

/// No other request has this size.
fn take_marked_blocks(count: usize) {
    (0..count).for_each(|_| drop(black_box(vec![1u8; 333])));
}

struct Greedy;

impl fmt::Display for Greedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        take_marked_blocks(3);
        f.write_str("greedy")
    }
}

/// Each with the marked blocks that it takes.
const PROGRAMS: [(&str, usize, fn()); 8] = [
    ("only prints", 0, || println!("hello")),
    ("never prints", 3, || take_marked_blocks(3)),
    ("prints first", 3, || println!("before {Greedy} after")),
    ("has buffers like stdout's", 0, || {
        let before = black_box([(); 3].map(|()| vec![1u8; 1_024]));
        println!("hello");
        drop(before);
        drop(black_box(vec![vec![1u8; 1_024]; 100]));
    }),
    ("exits early", 3, || {
        println!("hello");
        take_marked_blocks(3);
        std::process::exit(0)
    }),
    ("has threads", 8_000, || {
        thread::scope(|scope| (0..80).for_each(|_| _ = scope.spawn(|| take_marked_blocks(100))));
    }),
    ("hook formats", 3, || println!("{Greedy}")),
    ("hook keeps", 30, || {
        // The hook moves this block, and the program frees it where it has never been seen.
        let kept = Vec::with_capacity(8);
        *KEPT.lock().unwrap() = Some(kept);
        take_marked_blocks(30);
        let kept = KEPT.lock().unwrap().take();
        drop(kept);
    }),
];

fn run_into(log: &Path, name: &str) {
    let mut command = Command::new(env::current_exe().unwrap());
    command.env("RECORDED_PROGRAM", name).stdout(File::create(log).unwrap());
    let (mut child, start) = (command.spawn().unwrap(), Instant::now());
    while child.try_wait().unwrap().is_none() && start.elapsed() < Duration::from_secs(60) {
        thread::sleep(Duration::from_millis(5));
    }
    child.kill().unwrap();
    assert!(child.wait().unwrap().success(), "`{name}` hung or failed");
}

pub(crate) fn main() {
    if let Some(name) = program() {
        return PROGRAMS.iter().find(|it| it.0 == name).unwrap().2();
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(env!("CARGO_CRATE_NAME"));
    for (name, marked_blocks, _) in PROGRAMS {
        run_into(&path, name);
        let log = fs::read_to_string(&path).unwrap();
        assert_eq!(log.matches(" 333 1 0 *").count(), marked_blocks, "{name}:\n{log}");
        // Whoever starts stdout, the plan must have room for it, and its free is the last call.
        let buffers: Vec<_> = log.lines().filter(|line| line.contains(" 1024 1 0 *")).collect();
        assert!(!buffers.is_empty(), "{name}:\n{log}");
        for line in buffers {
            let address = line.rsplit(' ').nth(4).unwrap();
            let (_, later) = log.split_once(line).unwrap();
            assert!(later.contains(&format!(" f {address} *")), "{name}:\n{log}");
        }
        let plan = Command::new(env!("CARGO_BIN_EXE_cargo-pools")).arg("plan").arg(&path).output();
        let plan = plan.unwrap();
        let errors = String::from_utf8_lossy(&plan.stderr);
        assert!(plan.status.success() && errors.is_empty(), "{name}: {errors}");
        println!("{name}: ok");
    }
}
