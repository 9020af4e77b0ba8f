//! Random alloc and free of 64-byte blocks, with up to 32 live; the same for packets, with up to 8;
//! and reading and writing a sealed value.

#![no_std]
#![no_main]

use core::{
    fmt::Arguments,
    mem::{MaybeUninit, transmute_copy},
};

use bench::{Counts, figure, heaps::ALIGN, peers, sites, sites::Sites};
use pool_runtime::{EccBox, NoUninit, PoolBuf, PoolSet, memory_pools};

/// Storing the value is left out of the count.
type Block = MaybeUninit<[u8; 64]>;

/// A direct call would become a constant in flash, which heapless then copies at opt-level 3.
#[inline(always)]
fn undefined() -> Block {
    let make: fn() -> Block = Block::uninit;
    make()
}

fn churn(name: &str, alloc: Sites, free: Sites) {
    let (mut random, mut live) = (fastrand::Rng::with_seed(1), [0; 32]);
    let (mut allocs, mut frees) = (Counts::default(), Counts::default());
    for turn in 0..20_000 {
        let slot = &mut live[random.usize(..32)];
        if *slot == 0 {
            *slot = allocs.call(alloc.at(turn), [64, ALIGN, 0, 0]);
            assert_ne!(*slot, 0);
        } else {
            frees.call(free.at(turn), [core::mem::take(slot), 64, ALIGN, 0]);
        }
    }
    figure!(allocs.mean() + frees.mean(), "blocks/{name}/mean");
    figure!(allocs.and(frees).worst, "blocks/{name}/worst");
}

/// A box is one pointer, so it travels through the harness as a number.
macro_rules! churn_boxes {
    ($name:literal, $box:ty, $new:expr) => {
        churn(
            $name,
            sites!(|_, _, _, _| {
                let boxed = $new;
                // SAFETY: an `Option` of a box is a pointer or null.
                unsafe { core::mem::transmute::<Option<$box>, usize>(boxed) }
            }),
            sites!(|address, _, _, _| {
                // SAFETY: it is a box from above, dropped once.
                drop(unsafe { transmute_copy::<usize, $box>(&address) });
                bench::anything()
            }),
        )
    };
}

macro_rules! churn_set {
    ($name:literal, $($declaration:tt)*) => {{
        #[memory_pools($($declaration)*)]
        mod set {}
        churn_boxes!($name, set::PoolBox<Block>, set::PoolBox::new(undefined()).ok());
    }};
}

/// A buffer is several words, so here every handle, a box too, is stored in a slot and dropped there.
fn churn_slots(name: Arguments<'_>, take: Sites, drop: Sites) {
    let (mut random, mut slots) = (fastrand::Rng::with_seed(1), [(false, [0usize; 8]); 8]);
    let (mut takes, mut drops) = (Counts::default(), Counts::default());
    for turn in 0..4_000 {
        let (is_live, slot) = &mut slots[random.usize(..8)];
        let (counts, sites) = if *is_live { (&mut drops, drop) } else { (&mut takes, take) };
        counts.call(sites.at(turn), [slot.as_mut_ptr() as usize, 0, 0, 0]);
        *is_live = !*is_live;
    }
    figure!(takes.mean() + drops.mean(), "packets/{name}");
}

/// Each handle has a set of its own, so that a box pays for nothing that only a buffer needs.
macro_rules! churn_handle {
    ($row:expr, $column:literal, ($($declaration:tt)*), $handle:ty, $new:expr) => {{
        #[memory_pools($($declaration)*)]
        mod set {}
        const { assert!(size_of::<$handle>() <= size_of::<[usize; 8]>()) };
        churn_slots(
            format_args!("{}/{}", $row, $column),
            sites!(|slot, _, _, _| {
                let Ok(handle) = $new else { panic!("a block was refused") };
                // SAFETY: the slot is empty, and has room for it.
                unsafe { (slot as *mut $handle).write(handle) };
                bench::anything()
            }),
            sites!(|slot, _, _, _| {
                // SAFETY: it is a handle from above, dropped once.
                unsafe { (slot as *mut $handle).drop_in_place() };
                bench::anything()
            }),
        );
    }};
}

macro_rules! churn_packets {
    ($name:literal, $bytes:literal, $class:ident, $($declaration:tt)*) => {
        churn_packets!(@ concat!($name, ", no ECC"), $bytes, $class, ($($declaration)*, ecc = false));
        churn_packets!(@ concat!($name, ", ECC"), $bytes, $class, ($($declaration)*));
    };
    (@ $row:expr, $bytes:literal, $class:ident, $set:tt) => {
        churn_handle!($row, "box", $set, set::PoolBox<MaybeUninit<[u8; $bytes]>>, set::PoolBox::<[u8; $bytes]>::new_uninit());
        churn_handle!($row, "by size", $set, PoolBuf<set::Pools>, PoolBuf::with_capacity($bytes));
        churn_handle!($row, "by name", $set, PoolBuf<set::Pools>, PoolBuf::new_in(set::Category::$class));
    };
}

fn packets() {
    churn_packets!("64 B", 64, Acks, acks = 64x8, eth = 1536x8, jumbo = 9216x8);
    churn_packets!("1,536 B", 1536, Eth, acks = 64x8, eth = 1536x8, jumbo = 9216x8);
    churn_packets!("9,216 B", 9216, Jumbo, acks = 64x8, eth = 1536x8, jumbo = 9216x8);
    churn_packets!("1,536 B with a reserve", 1536, Eth, acks = 64x8, eth = 1536x10 { reserve = 2 }, jumbo = 9216x8);
    churn_packets!("1,536 B beside a reserve", 1536, Eth, acks = 64x8 { reserve = 2 }, eth = 1536x8, jumbo = 9216x8);
}

#[cfg(target_has_atomic = "32")]
#[allow(clippy::manual_div_ceil, reason = "in atomic-pool's macro")]
fn lock_free_peers() {
    use heapless::pool::boxed::{Box, BoxBlock};
    heapless::box_pool!(Heapless: Block);
    static mut BLOCKS: [BoxBlock<Block>; 32] = [const { BoxBlock::new() }; 32];
    (0..32).for_each(|index| {
        // SAFETY: each block is borrowed once.
        Heapless.manage(unsafe { &mut *(&raw mut BLOCKS).cast::<BoxBlock<Block>>().add(index) })
    });
    churn_boxes!("heapless", Box<Heapless>, Heapless.alloc(undefined()).ok());

    atomic_pool::pool!(Atomic: [Block; 32]);
    churn_boxes!("atomic-pool", atomic_pool::Box<Atomic>, atomic_pool::Box::new(undefined()));
}

#[memory_pools(small=8x64, medium=64x32, large=128x16)]
mod sealed {}

#[memory_pools(small=8x64, medium=64x32, large=128x16, ecc = burst)]
mod burst {}

fn sealed_value<T: NoUninit + PartialEq, S: PoolSet>(name: &str, value: T) {
    let mut table = EccBox::<T, S>::new(value).unwrap();
    let read = sites!(|table, _, _, _| {
        // The result stays where `read` puts it, as it would for any caller that uses it.
        // SAFETY: this is the address of the table.
        core::hint::black_box(&unsafe { &*(table as *const EccBox<T, S>) }.read());
        bench::anything()
    });
    let write = sites!(|table, value, _, _| {
        // SAFETY: these are the addresses of the table and the value.
        unsafe { (*(table as *mut EccBox<T, S>)).write(*(value as *const T)) };
        bench::anything()
    });
    let arguments = [&raw mut table as usize, &raw const value as usize, 0, 0];
    for (call, sites) in [("write", write), ("read", read)] {
        let mut counts = Counts::default();
        sites.0.into_iter().for_each(|site| _ = counts.call(site, arguments));
        figure!(counts.worst, "sealed/{call} {name}");
    }
    assert!(table.read() == Ok(value));
}

fn main() {
    bench::calibrate();
    churn_set!("PoolBox, no ECC", small = 8x64, medium = 64x32, large = 128x16, ecc = false);
    churn_set!("PoolBox, ECC", small = 8x64, medium = 64x32, large = 128x16);
    churn_set!("PoolBox, no ECC, 40000 blocks", medium = 64x40000, ecc = false, section = unsafe(".bank2"));
    churn_set!("PoolBox, ECC, 40000 blocks", medium = 64x40000, section = unsafe(".bank2"));
    #[cfg(target_has_atomic = "32")]
    lock_free_peers();
    for peer in [peers::rlsf(), peers::talc(), peers::embedded_alloc_tlsf()] {
        (peer.restart)(8 << 10);
        churn(peer.name, peer.alloc, peer.free);
    }
    packets();
    sealed_value::<_, sealed::Pools>("[u32; 32]", [0x1234_5678u32; 32]);
    sealed_value::<_, sealed::Pools>("[u8; 128]", [0x5Au8; 128]);
    sealed_value::<_, burst::Pools>("[u32; 32], burst", [0x1234_5678u32; 32]);
    sealed_value::<_, burst::Pools>("[u8; 128], burst", [0x5Au8; 128]);
}

board::main!(main);
