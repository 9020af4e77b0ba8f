// What only the compiler can check is still shown on the user's own tokens.
use pool_runtime::memory_pools;

const OUTSIDE: usize = 8;
struct NoLock;
fn takes_text(_: &str) {}

#[memory_pools(a = OUTSIDE x 4, b = [Missing; 4], c = 8xDEPTH)]
mod not_in_scope {}

#[memory_pools(a = NARROW x 4)]
mod not_usize {
    const NARROW: u16 = 8;
}

#[memory_pools(a = 8x4, lock = crate::NoLock, on_event = crate::takes_text)]
mod wrong_kinds {}

// The macro's errors do not hide the compiler's.
#[memory_pools(a = 8*4, b = NONE x 4, align = 3 * 8)]
mod both_kinds {
    const NONE: usize = 0;
}

fn main() {}
