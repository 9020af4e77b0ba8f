//! atomic-pool: three pools with the example set's blocks.

#![no_std]
#![no_main]
#![allow(clippy::manual_div_ceil, reason = "in atomic-pool's macro")]

use atomic_pool::{Box, Pool, pool};
use sizes::Block;

pool!(Small: [Block<8>; 64]);
pool!(Medium: [Block<64>; 32]);
pool!(Large: [Block<128>; 16]);

sizes::program! {
    sizes::keep((Small::get(), Large::get()));
    sizes::keep(Box::<Medium>::new(Block::uninit()));
}
