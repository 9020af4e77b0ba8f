//! heapless: three pools with the example set's blocks.

#![no_std]
#![no_main]

use heapless::pool::boxed::BoxBlock;
use sizes::Block;

macro_rules! pool {
    ($name:ident: $bytes:literal x $count:literal) => {
        heapless::box_pool!($name: Block<$bytes>);
        {
            static mut BLOCKS: [BoxBlock<Block<$bytes>>; $count] = [const { BoxBlock::new() }; $count];
            let blocks = &raw mut BLOCKS;
            // SAFETY: this runs once.
            unsafe { &mut *blocks }.iter_mut().for_each(|block| $name.manage(block));
        }
    };
}

sizes::program! {
    pool!(Small: 8 x 64);
    pool!(Medium: 64 x 32);
    pool!(Large: 128 x 16);
    sizes::keep((&Small, &Large));
    sizes::keep(Medium.alloc(Block::uninit()).ok());
}
