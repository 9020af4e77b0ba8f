//! `#[cfg(..)]` before a class or an option.

use pool_runtime::memory_pools;

#[test]
fn only_what_is_on_counts() {
    #[memory_pools(
        #[cfg(test)] small = 8x4,
        #[cfg(not(test))] small = 16x2,
        #[cfg(any())] absent = MISSING x 4,
        #[cfg(test)] #[cfg(any())] half_on = 32x1,
        #[cfg(all(test, not(any())),)] #[cfg(test)] large = [[u8; 64]; 2],
        #[cfg(not(test))] heap = 1 << 12,
        #[cfg(test)] heap = 1 << 10,
        #[cfg(any())] lock = Missing<A, B>,
        #[cfg(test)] ecc = false,
        #[cfg(any())] wait = true
    )]
    mod set {}
    #[memory_pools(small = 8x4, large = 64x2, heap = 1KiB, ecc = false)]
    mod spelt_out {}

    assert_eq!(set::Category::ALL, [set::Category::Small, set::Category::Large]);
    assert_eq!(set::RAM_BYTES, spelt_out::RAM_BYTES);
    assert_eq!(set::Pools::status().to_string(), spelt_out::Pools::status().to_string());
}

#[test]
fn a_predicate_may_be_the_targets() {
    /// The module keeps its attributes and items.
    #[memory_pools(
        #[cfg(target_pointer_width = "32")] words = 4x8,
        #[cfg(target_pointer_width = "64")] words = 8 x DEPTH,
    )]
    #[allow(non_snake_case)]
    pub(crate) mod Set {
        pub(crate) const DEPTH: usize = 8;
    }
    let words = Set::Category::Words;
    assert_eq!((words.block_size(), words.block_count()), (size_of::<usize>(), Set::DEPTH));
}

#[test]
fn macro_rules_can_pass_a_condition() {
    macro_rules! declare {
        (#[$whole:meta], $predicate:meta, $count:expr, $item:item) => {
            #[memory_pools(#[$whole] a = 8 x $count, #[cfg($predicate)] b = 16x1, #[cfg(not($predicate))] c = 24x1)]
            $item
        };
    }
    declare!(#[cfg(all())], any(), 1 + 2, mod set {});
    let classes = set::Category::ALL.map(|class| (class.name(), class.block_count()));
    assert_eq!(classes, [("a", 3), ("c", 1)]);
}
