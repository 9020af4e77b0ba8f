//! Static memory pools and a real-time heap for firmware, with error correction.
//!
//! ```
//! use pool_runtime::{memory_pools, pool_status};
//!
//! #[memory_pools(small=8x64, medium=64x32, large=128x16)]
//! mod config {}
//! use config::PoolBox;
//!
//! fn main() {
//!     let reading = PoolBox::new([0u16; 20]).unwrap(); // 40 bytes: a `medium` block
//!     println!("{}", pool_status!());
//!     drop(reading);
//! }
//! ```
//!
//! # Concepts
//!
//! [`memory_pools`] on a module declares a *set*: static memory, and the allocator that hands it out. The
//! module's `Pools` is that [`Set`]. There is no init call.
//!
//! - A *block* is the memory that one allocation gets. A *handle*, such as [`PoolBox`], owns one and frees it
//!   when dropped.
//! - A *class* is a pool of equal blocks: `8x64` is 64 blocks of 8 bytes. A request goes to the smallest class
//!   that fits. That takes constant time, and cannot fragment.
//! - With `heap = 32KiB`, a *heap* takes what the classes cannot, so the set can be the global allocator. Its
//!   memory is one or more [*regions*](Set::add_region). A *chunk* is a batch of blocks that a full class borrows there.
//! - A request that nothing can serve is *refused* with an [`AllocError`]. The runtime never panics.
//! - Each call holds the set's [`Lock`] for a short time. By default that is a critical section, so interrupts may
//!   allocate too.
//! - *ECC* repairs flipped bits, and is on by default. It covers the set's bookkeeping, and each value that is
//!   *sealed* in an [`EccBox`], in *units* of up to 128 bytes.
//! - A [`Fault`] is damage or misuse that the set has noticed. The [`Status`] counts those, and every block.
//!
//! # Where to look
//!
//! | To | See |
//! |---|---|
//! | declare a set | [`memory_pools`] |
//! | own a value | [`PoolBox`], [`PoolArc`], [`unsize!`] |
//! | build, receive and share packets | [`PoolBuf`], [`SharedBuf`] |
//! | protect a value from flipped bits | [`EccBox`], [`Set::scrub`] |
//! | wait for a block | [`PoolBox::new_async`], [`Waiter`] |
//! | use raw blocks, or be the global allocator | [`Set`] |
//! | see what is going on | [`pool_status!`], [`Event`] |
//! | count and limit each owner's bytes | [`AccountStatus`] |
//! | find leaks, overruns and writes after free | [`Set::live`], [`Stack`], [`FaultKind::Overrun`] |
//! | record a run, to size the pools from it | [`Record`] |
//! | write a driver for any set | [`PoolSet`] |
//! | use memory given at run time | [`Pool`], [`Heap`], [`static_memory!`] |
//! | serve an ESP32's radio | [`esp_radio_malloc!`] |
//!
//! # Features
//!
//! None is on by default, and none excludes another.
//!
//! | Feature | Gives |
//! |---|---|
//! | `allocator-api2-02`, `-03`, `-04` | `Allocator`, from `allocator-api2` 0.2, 0.3 or 0.4, for sets and heaps |
//! | `defmt` | `defmt::Format` for handles, errors, events, snapshots and each set's `Category` |
//! | `embedded-io` | `Read`, `BufRead` and `Write`, from `embedded-io` 0.7, for [`PoolBuf`] |
//! | `fault-injection` | the module `fault_injection`: refused requests and flipped bits, for tests |
//! | `inspect` | nothing for firmware: `cargo-pools` reads dumps with it |
//! | `pure-rust` | the heap's calls in Rust on Cortex-M3 and later, in place of their quicker Thumb-2 form |
//! | `replace-host-malloc` | lets `c_api = ""` replace libc's allocator on a PC too |
//! | `serde` | `Serialize` for a [`Status`] and its parts |
//! | `stable_deref_trait` | `StableDeref`, so that boxes and buffers meet `embedded-dma`'s buffer traits |
//! | `static_cell` | [`static_memory!`] on cores without atomic swaps |

#![no_std]

#[cfg(target_pointer_width = "16")]
compile_error!("pool-runtime needs pointers of at least 32 bits");

#[cfg(feature = "inspect")]
extern crate alloc;

// Each group of modules uses only those before it.
#[macro_use]
mod platform;
mod report;

mod ecc;

mod owner;

#[cfg(feature = "inspect")]
mod dump;
mod scrub;

mod heap;
mod pool;

mod layout;

#[macro_use]
mod set;
mod standalone;

mod layers;

mod handles;
mod note;

mod adapters;
#[cfg(feature = "fault-injection")]
pub mod fault_injection;
#[cfg(feature = "inspect")]
mod snapshot;

pub use bytemuck::{self, NoUninit, Zeroable};
pub use pool_macros::memory_pools;

pub use crate::{
    ecc::{Ecc, NoEcc, Protection},
    handles::{
        BufError, EccBox, ElementError, Elements, PoolArc, PoolBox, PoolBuf, Sealable, SharedBuf,
        TryClone, Waiter,
    },
    heap::{BestFit, FirstFit, Fit, Tlsf},
    layers::debug::{Live, LiveBlock, Mark},
    platform::{
        context::freertos_task,
        lock::{DefaultLock, ExternLock, Lock},
    },
    report::{
        error::{AllocError, FreeError, NewError, RegionError, RegionErrorKind},
        event::{Event, Level},
        fault::{Fault, FaultKind},
        record::Record,
        stack::Stack,
        status::{ClassStatus, HeapStatus, account::AccountStatus, region::RegionStatus},
    },
    scrub::ScrubReport,
    set::{PoolSet, Set, Status},
    standalone::{Heap, Pool, StandaloneStatus},
};

/// What the macros expand to, and `cargo-pools` predicts with. It is not part of the API, and changes with any release.
#[doc(hidden)]
pub mod __private {
    #[cfg(feature = "defmt")]
    pub use defmt;

    #[cfg(feature = "inspect")]
    pub mod inspect {
        pub use crate::{
            dump::{Area, AreaKind, Block, Caller, Dump, Finding, Span, Unreadable, Use},
            snapshot::{NoteError, SetLayout, Snapshot, Statics},
        };
    }

    #[cfg(feature = "fault-injection")]
    pub use crate::heap::UntunedTlsf;
    #[cfg(any(target_has_atomic = "8", feature = "static_cell"))]
    pub use crate::standalone::memory_cell::{MemoryCell, Ticket};
    pub use crate::{
        adapters::{
            c::{CAccounts, CApi, Diagnostics, Glue, roles},
            esp::EspApi,
        },
        handles::unsize::{Unsize, with_coercion},
        heap::{FitKind, Guide, GuidedFirstFit, block_bytes, granule, max_region_bytes},
        layers::{
            accounts::{AccountLayer, account_words, checked_limit, with_account_margins},
            debug::{
                CheckedLock, DebugLayer, DebugOptions, MAX_STACK_TABLE_BYTES, RestingSupplier,
                checked_frames, checked_stack_table, debug_margins, debug_state_bytes,
                default_frames, stack_source,
            },
            hook::HookLayer,
            options::{AccountSpec, LayerOptions, Recorded},
            reclaim::ReclaimLayer,
            recorder::RecordLayer,
            scopes::{ScopeLayer, scope_table_bytes},
            wipe::WipeLayer,
        },
        layout::{
            margins::Margins,
            options::{
                ClassSpec, MAX_ALIGN, MAX_CHUNKS, MAX_CLASS_BYTES, MAX_SET_BYTES, MIN_HEAP_BYTES,
                Options, checked_align, checked_heap, checked_max_chunks,
            },
            plan::{ClassPlan, ClassTotals, Outline, Plan},
            routing::{
                Allowed, Classes, OPTIONAL_BUFFER_BYTES, Sources, buffer_bytes, search, tighter,
            },
        },
        note::{LAYOUT, account_limit, class_numbers, set_numbers},
        pool::shape::{MAX_BLOCKS, MAX_NATURAL_ALIGN},
        report::{
            caller::{Caller, CallerSlot},
            fault::StackSource,
            stack::MAX_FRAMES,
            status::{EMPTY_CLASS, account::EMPTY_ACCOUNT},
        },
        set::{
            backend::Core,
            declaration::{Declaration, Shared, Storage, state_words},
            locate::{Crate, HasSet, crate_key, status_of_only_set},
            supplier::DirectSupplier,
        },
    };
}
