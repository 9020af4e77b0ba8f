//! All that depends on the insides of `pool-runtime`: what a set's statics take, and the real heap.

mod engine;
mod guide;
mod heap;
mod ram;

pub use heap::{HeapCall, heap_serves};
pub(crate) use heap::{chunk_layout, heap_block_bytes, on_each_heap};
pub use ram::ram_bytes;
