//! Every spelling, and what the module gains.

use pool_runtime::{memory_pools, pool_status};

use crate::support::*;

macro_rules! geometry {
    ($set:ident) => {
        $set::Category::ALL.map(|class| (class.name(), class.block_size(), class.block_count()))
    };
}

#[test]
fn every_spelling_means_what_it_says() {
    #[memory_pools(
        a=8x64, b = 12 x 63, c = 16X62, d = 20x 61, e = 24 x60, f = 1_000x4, g = 1KiBx3, h = 2KiB x 2,
        i = MTU x DEPTH, j = (MTU + 4) x 8, k = [Frame; 7], l = 28xDEPTH, m = 0x20 x 0x10,
        n = size_of::<Pair<u8, u32>>() x (2 * DEPTH), o = self::MTU X 1, p = 5 x 1, q = [u8; DEPTH],
    )]
    mod set {
        const MTU: usize = 100;
        const DEPTH: usize = 5;
        type Pair<A, B> = ([A; 40], B);
        #[repr(align(64))]
        pub(crate) struct Frame(#[allow(dead_code)] [u8; 130]);
    }
    let expected = [
        ("q", 4, 5),
        ("a", 8, 64),
        ("p", 8, 1),
        ("b", 12, 63),
        ("c", 16, 62),
        ("d", 20, 61),
        ("e", 24, 60),
        ("l", 28, 5),
        ("m", 32, 16),
        ("n", 44, 10),
        ("i", 100, 5),
        ("o", 100, 1),
        ("j", 104, 8),
        ("k", 192, 7),
        ("f", 1000, 4),
        ("g", 1024, 3),
        ("h", 2048, 2),
    ];
    assert_eq!(geometry!(set), expected);
    let frame = set::PoolBox::<set::Frame>::new_uninit().unwrap();
    assert_eq!(frame.as_ptr().addr() % 64, 0);
    assert_eq!(set::category_of(frame.as_ptr().cast()), Some(set::Category::K));
}

#[test]
fn a_class_may_have_any_name() {
    #[memory_pools(heap = 4x1, align = 8x2, ecc = 12x3, type = 16x4, r#fn = 20x5, rx_buffers = 24x6, DMA = 28x7, _64 = 64x8, ecc = false)]
    mod set {}
    use set::Category::{self, *};
    assert_eq!(Category::ALL, [Heap, Align, Ecc, Type, Fn, RxBuffers, Dma, _64]);
    assert_eq!((Fn.name(), RxBuffers.name()), ("fn", "rx_buffers"));
    assert_eq!(pool_status!(set).heap, None);
}

#[test]
fn macro_rules_can_pass_every_part() {
    macro_rules! declare {
        ($name:ident, $whole:literal, $size:expr, $count:literal, $ecc:expr, $heap:expr, $of:ty, $item:item) => {
            #[memory_pools($name = $whole, sum = $size x $count, typed = [$of; $count], ecc = $ecc, heap = $heap)]
            $item
        };
    }
    declare!(first, 8x2, 10 + 6, 3, false, 1 << 10, [u32; 5], mod set {});
    assert_eq!(geometry!(set), [("first", 8, 2), ("sum", 16, 3), ("typed", 20, 3)]);
    assert_eq!(heap_of::<set::Pools>().total, 1016);
}

#[test]
fn dispatch_is_const_and_picks_the_smallest_class() {
    #[memory_pools(large = 128x16, small = 8x64, medium = 64x32)]
    mod set {}
    use set::Category::{Large, Medium, Small};
    const FOR_40: Option<set::Category> = set::category_for_size(40);
    const BLOCK: [u8; Medium.block_size()] = [0; 64];
    assert_eq!((FOR_40, BLOCK.len()), (Some(Medium), 64));
    let found = [0, 1, 8, 9, 64, 65, 128, 129, usize::MAX].map(set::category_for_size);
    let (small, medium, large) = (Some(Small), Some(Medium), Some(Large));
    assert_eq!(found, [small, small, small, medium, medium, large, large, None, None]);
}

#[test]
#[allow(clippy::mixed_attributes_style, reason = "both styles are under test")]
fn the_module_keeps_its_items_and_attributes() {
    /// Outer.
    #[memory_pools(small = 8x1)]
    #[allow(non_snake_case)]
    pub(crate) mod Config {
        //! Inner.
        #![allow(dead_code)]
        struct Result;
        struct Option;
        fn unused(_: Result, _: Option) {}
        pub(crate) fn boxed() -> PoolBox<u8> {
            PoolBox::new(7).unwrap()
        }
    }
    assert_eq!(*Config::boxed(), 7);
}

#[test]
fn ram_stays_within_its_budgets() {
    #[memory_pools(small=8x64, medium=64x32, large=128x16, ecc = false)]
    mod plain {}
    #[memory_pools(small=8x64, medium=64x32, large=128x16)]
    mod coded {}
    #[memory_pools(heap = 2KiB, ecc = false)]
    mod heap {}
    assert!((4608..=4608 + 120).contains(&plain::RAM_BYTES));
    assert!((4608..=4608 * 108 / 100).contains(&coded::RAM_BYTES));
    assert!((2048..=2048 + 272).contains(&heap::RAM_BYTES), "{}", heap::RAM_BYTES);
}

#[test]
fn options_that_are_off_take_no_ram() {
    #[memory_pools(a = 8x8, ecc = false)]
    mod bare {}
    #[memory_pools(a = 8x8, ecc = false, spill = false, wait = false)]
    mod spelt_out {}
    #[memory_pools(a = 8x8, ecc = false, wait = true)]
    mod waiting {}
    assert_eq!(
        [spelt_out::RAM_BYTES, waiting::RAM_BYTES],
        [bare::RAM_BYTES, bare::RAM_BYTES + size_of::<usize>()]
    );
}

#[test]
fn a_set_of_32_classes_and_16_mib_works() {
    #[memory_pools(
        a=8x9, b=16x9, c=24x9, d=32x9, e=40x9, f=48x9, g=56x9, h=64x9, i=72x9, j=80x9, k=88x9, l=96x9, m=104x9, n=112x9,
        o=120x9, p=128x9, q=136x9, r=144x9, s=152x9, t=160x9, u=168x9, v=176x9, w=184x9, x=192x9, y=200x9, z=208x9,
        aa=216x9, ab=224x9, ac=232x9, ad=240x9, ae=248x9, af=256x65535, heap = 16MiB,
    )]
    mod set {}
    let last = set::EccBox::new([3u8; 256]).unwrap();
    assert_eq!(set::category_of(last.as_ptr().cast()), Some(set::Category::Af));
    let whole = set::PoolBox::<[u8]>::zeroed_slice((16 << 20) - 20).unwrap();
    assert_eq!((heap_of::<set::Pools>().free, last.read()), (0, Ok([3; 256])));
    drop(whole);
    assert_eq!(set::Pools::check(), Ok(()));
}

#[test]
fn a_library_finds_its_own_set_and_takes_another() {
    #[memory_pools(frames = 32x2)]
    mod set {}
    let mut link = pool_driver::Deframer::<set::Pools>::new();
    assert_eq!(**link.feed(b"hi\n").unwrap().first().unwrap(), *b"hi");
    assert_eq!(pool_driver::own_status().classes[0].name, "scratch");
}
