//! While one core is in the handler, the other's request enters it too, and its own does not.

use core::{
    alloc::Layout,
    sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst},
};

use board::{core, increment, meet, println};

#[pool_runtime::memory_pools(
    only = 16x1,
    reclaim = super::handler,
    lock = board::BothCores,
    #[cfg(not(feature = "reclaim-without-context"))] context = board::core,
)]
mod set {}

static LEADER: AtomicUsize = AtomicUsize::new(0);
static ENTRIES: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

fn be_refused() {
    assert!(set::PoolBox::new(0u32).is_err());
}

fn handler(_: Layout) -> bool {
    assert!(increment(&ENTRIES[core()]) == 1, "reclaim: its own request entered it");
    be_refused();
    if core() == LEADER.load(SeqCst) {
        // The other core makes its request between these.
        meet();
        meet();
    }
    false
}

pub fn check(leader: usize) {
    let is_leader = core() == leader;
    LEADER.store(leader, SeqCst);
    ENTRIES[core()].store(0, SeqCst);
    let _only_block = is_leader.then(|| set::PoolBox::new(0u32).unwrap());
    meet();
    if is_leader {
        be_refused();
    } else {
        meet();
        be_refused();
        meet();
    }
    assert!(ENTRIES[core()].load(SeqCst) == 1, "reclaim: a request was taken for the other core's");
    meet();
    if is_leader {
        println!("reclaim: entered by the other core while core {leader} is in it");
    }
}
