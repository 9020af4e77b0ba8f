//! The figures that the docs show.

#[test]
fn the_ram_table_is_the_one_that_firmware_measures() {
    let measured = include_str!("../../../firmware/tests/checks/src/bin/ram.txt");
    assert!(
        measured.lines().count() > 1
            && include_str!("../../../docs/reference/ram.md").contains(measured)
    );
}
