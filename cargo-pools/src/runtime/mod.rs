//! All that depends on the insides of `pool-runtime`: what a set's statics take, and the real heap.

mod heap;
mod ram;

pub(crate) use heap::heap_block_bytes;
pub use heap::{HeapCall, heap_serves};
pub use ram::ram_bytes;

use crate::set::Options;

/// A heap's sizes are multiples of this, and so is its arena's address.
fn granule(options: &Options) -> u32 {
    if options.is_coded() { 16 } else { 8 }
}

/// A pointer in bookkeeping has a coded word for each 16 bits.
fn link_bytes(options: &Options, address_bytes: u64) -> u64 {
    if options.is_coded() { 3 * address_bytes } else { address_bytes }
}
