//! The figures and the firmware code that the docs show.

const PAGE: &str = include_str!("../../../docs/sizing.md");

#[test]
fn the_defmt_hook_is_the_one_that_firmware_runs() {
    let shown = PAGE.split("```rust,ignore\n").nth(1).unwrap().split("```").next().unwrap();
    assert!(shown.contains("fn report"));
    assert!(include_str!("../../../firmware/examples/defmt-hook/src/main.rs").contains(shown));
}

#[test]
fn the_ram_table_is_the_one_that_firmware_measures() {
    let measured = include_str!("../../../firmware/tests/checks/src/bin/ram.txt");
    assert!(measured.lines().count() > 1 && PAGE.contains(measured));
}

#[test]
fn the_queue_of_records_is_the_one_that_firmware_runs() {
    let page = include_str!("../../../docs/recording.md");
    let shown = page.split("```rust,ignore\n").nth(2).unwrap().split("```").next().unwrap();
    assert!(shown.contains("fn print_one"));
    assert!(include_str!("../../../firmware/tests/recording/src/bin/queued.rs").contains(shown));
}
