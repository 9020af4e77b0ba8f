//! A block is charged to the scope of the core that asks, and credited there whichever core frees it.

use core::{
    ptr::null_mut,
    sync::atomic::{AtomicPtr, Ordering::SeqCst},
};

use board::{core, meet, println};

#[pool_runtime::memory_pools(
    blocks = 16x8,
    accounts = { first, second, shared = 16 },
    lock = board::BothCores,
    #[cfg(not(feature = "accounts-without-context"))] context = board::core,
)]
mod set {}
use set::{Account, PoolBox};

/// Each core's own.
const OWN: [Account; 2] = [Account::First, Account::Second];
const BLOCK_BYTES: usize = 16;
const ROUNDS_UNDER_LOAD: usize = 2_000;

static HANDED_OVER: AtomicPtr<u32> = AtomicPtr::new(null_mut());

fn block() -> PoolBox<u32> {
    PoolBox::new(0).unwrap()
}

/// Both cores call it, and neither goes on until both have looked.
fn assert_blocks(leader: usize, expected: [usize; 3]) {
    meet();
    let used = [OWN[leader], OWN[1 - leader], Account::Other].map(|it| it.status().used);
    assert!(used == expected.map(|blocks| blocks * BLOCK_BYTES), "accounts: a wrong charge");
    meet();
}

pub fn check(leader: usize) {
    if core() == leader {
        OWN[leader].scope(|| {
            meet();
            assert_blocks(leader, [0, 0, 1]);
            // The other core enters its scope.
            meet();
            HANDED_OVER.store(PoolBox::into_raw(block()), SeqCst);
            assert_blocks(leader, [1, 2, 1]);
        });
        meet();
    } else {
        // The leader enters its scope.
        meet();
        let _in_no_scope = block();
        assert_blocks(leader, [0, 0, 1]);
        OWN[core()].scope(|| {
            meet();
            let _own = [block(), block()];
            assert_blocks(leader, [1, 2, 1]);
            // The leader leaves its scope first, which must not end this one.
            meet();
            // SAFETY: the leader has given the box up.
            drop(unsafe { PoolBox::from_raw(HANDED_OVER.load(SeqCst)) });
            let _third = block();
            let used = OWN.map(|it| it.status().used / BLOCK_BYTES);
            assert!([used[leader], used[core()]] == [0, 3], "accounts: a wrong credit");
        });
    }
    assert_blocks(leader, [0; 3]);
    if core() == leader {
        println!("accounts: each core is charged in its own scope, with core {leader} first");
    }
}

/// The cores enter and leave scopes at once, and compete for an account with room for one block.
pub fn check_under_load() {
    let (own, mut refused) = (OWN[core()], 0);
    for _ in 0..ROUNDS_UNDER_LOAD {
        let _own = own.scope(block);
        let shared = Account::Shared.scope(|| PoolBox::new(0u32));
        refused += usize::from(shared.is_err());
        // Under QEMU, this gives the other core a turn.
        core::hint::spin_loop();
        assert!(own.status().used == BLOCK_BYTES, "accounts: a wrong charge under load");
    }
    assert_blocks(0, [0; 3]);
    let shared = Account::Shared.status();
    assert_eq!([shared.used, shared.peak], [0, BLOCK_BYTES], "accounts: the limit");
    assert!(shared.failed >= refused.max(100), "accounts: only {} refusals", shared.failed);
    if core() == 0 {
        println!("accounts: a shared limit holds, with {} refusals", shared.failed);
    }
}
