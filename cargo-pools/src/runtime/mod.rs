//! All that depends on the insides of `pool-runtime`: what a set's statics take, and the real heap.

mod heap;
mod ram;

pub(crate) use heap::heap_block_bytes;
pub use heap::{HeapCall, heap_serves};
pub use ram::ram_bytes;
