//! Every bit of a set's RAM, flipped one at a time. `--nocapture` shows the figures.

use pool_test_support::campaign::{Tally, sets};

fn harmless(name: &str, tally: Tally) {
    println!("{name}: {tally}");
    assert!(tally.harmful == 0 && tally.trials > 100_000);
}

#[test]
fn classes_without_ecc_come_to_harm() {
    let tally = sets::classes_without_ecc();
    println!("classes, no ECC: {tally}");
    assert!(tally.harmful > 1_000);
}

#[test]
fn classes_come_to_no_harm() {
    harmless("classes", sets::classes());
}

#[test]
#[ignore = "takes half a minute; `cargo xtask campaign` runs it"]
fn the_example_set_comes_to_no_harm() {
    harmless("example set", sets::example_set());
}

#[test]
fn a_tlsf_heap_comes_to_no_harm() {
    harmless("heap, tlsf", sets::tlsf_heap());
}

#[test]
fn a_best_fit_heap_comes_to_no_harm() {
    harmless("heap, best", sets::best_fit_heap());
}

#[test]
fn a_first_fit_heap_comes_to_no_harm() {
    harmless("heap, first", sets::first_fit_heap());
}
