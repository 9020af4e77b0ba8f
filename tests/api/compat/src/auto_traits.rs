//! The auto traits of the types that programs store. In rustdoc's list, the auto traits
//! of most of them depend on private types.

use core::{
    cell::Cell,
    fmt::Debug,
    marker::PhantomPinned,
    panic::{RefUnwindSafe, UnwindSafe},
};

use impls::impls;
use pool_runtime::*;

#[memory_pools(small = 8x4, heap = 1KiB, wait = true)]
mod coded {}

#[memory_pools(small = 8x4, wait = true, ecc = false)]
mod plain {}

/// Prints a line for each auto trait that a type has.
macro_rules! types {
    ($($of:ty),* $(,)?) => {
        $(types!(@ $of: Send Sync Unpin UnwindSafe RefUnwindSafe);)*
    };
    (@ $of:ty: $($auto_trait:ident)*) => {$(
        if impls!($of: $auto_trait) {
            println!("{}: {}", stringify!($of), stringify!($auto_trait));
        }
    )*};
}

fn main() {
    types! {
        Heap<Tlsf, Ecc>, Heap<BestFit, Ecc>, Heap<FirstFit, Ecc>,
        Heap<Tlsf, NoEcc>, Heap<BestFit, NoEcc>, Heap<FirstFit, NoEcc>,
        Pool<Ecc>, Pool<NoEcc>,
        coded::Pools, coded::Category,
        coded::PoolBox<u32>, coded::PoolBox<[u8]>, coded::PoolBox<dyn Debug>,
        coded::PoolBox<Cell<u8>>, coded::PoolBox<PhantomPinned>, Option<coded::PoolBox<u32>>,
        plain::PoolBox<u32>, Option<plain::PoolBox<u32>>,
        coded::PoolArc<u32>, coded::PoolArc<[u8]>, coded::PoolArc<PhantomPinned>,
        Option<coded::PoolArc<u32>>, plain::PoolArc<u32>,
        coded::EccBox<u32>, coded::EccBox<[u8; 128]>, coded::EccBox<[u8]>, Option<coded::EccBox<u32>>,
        Waiter<u32, coded::Pools>, Waiter<u32, plain::Pools>, Waiter<Cell<u8>, coded::Pools>,
        PoolBuf<coded::Pools>, Option<PoolBuf<coded::Pools>>, PoolBuf<plain::Pools>,
        SharedBuf<coded::Pools>, Option<SharedBuf<coded::Pools>>, SharedBuf<plain::Pools>,
        Fault, LiveBlock, Mark, Record,
    }
}
