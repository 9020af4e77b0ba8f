//! An alignment that is asked for is not raised, so C can reach every class.

use std::{
    ffi::{c_int, c_void},
    ptr::null_mut,
};

use pool_runtime::memory_pools;

macro_rules! sets {
    ($($name:ident: $prefix:literal, $ecc:literal;)*) => {$(
        #[memory_pools(nodes = 12x32, pairs = 24x4, c_api = $prefix, ecc = $ecc)]
        mod $name {
            use super::*;

            unsafe extern "C" {
                #[link_name = concat!($prefix, "aligned_alloc")]
                safe fn aligned_alloc(align: usize, size: usize) -> *mut c_void;
                #[link_name = concat!($prefix, "memalign")]
                safe fn memalign(align: usize, size: usize) -> *mut c_void;
                #[link_name = concat!($prefix, "posix_memalign")]
                safe fn posix_memalign(out: &mut *mut c_void, align: usize, size: usize) -> c_int;
            }

            #[test]
            fn weak_alignments_are_served() {
                let home = |block: *mut c_void| category_of(block.cast());
                for _ in 0..15 {
                    assert_eq!(home(aligned_alloc(4, 12)), Some(Category::Nodes));
                    assert_eq!(home(memalign(4, 9)), Some(Category::Nodes));
                }
                let mut pair = null_mut();
                assert_eq!(posix_memalign(&mut pair, 8, 24), 0);
                assert_eq!(home(pair), Some(Category::Pairs));
                assert_eq!(Pools::status().classes.map(|class| class.failed), [0; 2]);

                // These get what `malloc` would, while there is any.
                let homes = [1, 2, 1, 2, 1, 2].map(|align| home(aligned_alloc(align, 12)));
                assert_eq!(homes[..3], [Some(Category::Pairs); 3]);
                assert_eq!(homes[3..], [Some(Category::Nodes), Some(Category::Nodes), None]);
            }
        }
    )*};
}

sets! {
    coded: "weak_", true;
    plain: "weak_plain_", false;
}
