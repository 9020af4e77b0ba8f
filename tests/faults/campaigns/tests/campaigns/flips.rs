//! Every bit of a set's RAM, flipped one at a time. `--nocapture` shows the figures.

use pool_campaigns::{flip_sets, flips::Tally};

fn harmless(name: &str, tally: Tally) {
    println!("{name}: {tally}");
    assert!(tally.harmful == 0 && tally.trials > 100_000);
}

#[test]
fn classes_without_ecc_come_to_harm() {
    let tally = flip_sets::classes_without_ecc();
    println!("classes, no ECC: {tally}");
    assert!(tally.harmful > 1_000);
}

#[test]
fn classes_come_to_no_harm() {
    harmless("classes", flip_sets::classes());
}

#[test]
fn the_example_set_comes_to_no_harm() {
    harmless("example set", flip_sets::example_set());
}

#[test]
fn accounts_come_to_no_harm() {
    harmless("accounts", flip_sets::accounts());
}

#[test]
fn a_tlsf_heap_comes_to_no_harm() {
    harmless("heap, tlsf", flip_sets::tlsf_heap());
}

#[test]
fn a_best_fit_heap_comes_to_no_harm() {
    harmless("heap, best", flip_sets::best_fit_heap());
}

#[test]
fn a_first_fit_heap_comes_to_no_harm() {
    harmless("heap, first", flip_sets::first_fit_heap());
}
