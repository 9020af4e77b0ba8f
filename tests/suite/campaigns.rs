//! Every bit of a set's RAM, flipped one at a time. `--nocapture` shows the figures.

use pool_tests::{campaign::Bench, class_campaign, heap_campaign};

use crate::support::*;

#[test]
fn classes_with_ecc_come_to_no_harm() {
    let tally = class_campaign!(EccBox,);
    println!("classes, ECC: {tally}");
    assert!(tally.harmful == 0 && tally.trials > 100_000);
}

#[test]
fn classes_without_ecc_do() {
    let tally = class_campaign!(PoolBox, ecc = false);
    println!("classes, no ECC: {tally}");
    assert!(tally.harmful > 1_000);
}

#[test]
#[ignore = "takes a minute; `cargo xtask ci` runs it"]
fn the_example_set_comes_to_no_harm() {
    #[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16)]
    mod set {}
    let tally = Bench::<_, set::EccBox<[u8]>>::new(&[8, 64, 128], None, &mut [0; set::RAM_BYTES]).run(|_| {});
    println!("example set, ECC: {tally}");
    assert_eq!(tally.harmful, 0);
}

macro_rules! heap_comes_to_no_harm {
    ($($test:ident: $fit:ident),*) => {$(
        #[test]
        fn $test() {
            let tally = heap_campaign!($fit, memory(768).try_into().unwrap());
            println!("heap, {}: {tally}", stringify!($fit));
            assert!(tally.harmful == 0 && tally.trials > 200_000);
        }
    )*};
}

heap_comes_to_no_harm!(tlsf_comes_to_no_harm: tlsf, best_fit_comes_to_no_harm: best, first_fit_comes_to_no_harm: first);
