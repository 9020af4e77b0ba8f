//! The files that glibc writes.

use cargo_pools::{log::Settings, set::PointerWidth};

use crate::support::*;

/// What glibc 2.36 wrote for `logs/traced.c`.
pub(crate) const SAMPLE: &str = include_str!("../logs/traced.mtrace");

#[test]
fn a_real_file_is_read() {
    let load = read(SAMPLE).unwrap();
    let requests: Vec<(u32, u32)> = load.requests.iter().map(|it| (it.size, it.align)).collect();
    assert_eq!(requests, [24, 0, 6, 120, 5_000, 10, 4_096].map(|size| (size, 16)));
    assert_eq!((load.runs, load.pointer_width), (1, Some(PointerWidth::Bits64)));
    assert_eq!(load.refusals.values().sum::<u64>(), 2);
    assert_eq!(load.live_at_end.values().map(|it| it.bytes).sum::<u64>(), 10);
    assert_has(&load.callers[0], "./my [odd] + dir/traced");
    assert_has(&load.warnings.concat(), "leaves out 2 requests");

    let for_arm = read_with(Settings { malloc_align: 8, ..Settings::default() }, SAMPLE).unwrap();
    assert_eq!(for_arm.requests[0].align, 8);
}

#[test]
fn a_free_that_is_logged_late_frees_the_older_block() {
    let load = read("= Start\n+ 0x10 0x64\n+ 0x10 0x8\n- 0x10\n- 0x990\n").unwrap();
    assert_eq!((load.peak_bytes, load.live_at_end[&None].bytes), (108, 8));
    assert_eq!(load.warnings, [""; 0]);
}

#[test]
fn a_file_may_be_cut_at_its_end_but_not_damaged_inside() {
    let start = "= Start\n@ a:(f+3a)[0x12] + 0x10 0x64\n";
    assert_eq!(read(format!("{start}@ a:[0x12] + 0x2")).unwrap().peak_bytes, 100);
    assert_has(&read(format!("{start}@ a:[0x12] + 0x2\n- 0x10\n")).unwrap_err(), "at line 3");
    assert_has(&read(&start[8..]).unwrap().warnings.concat(), "starts in the middle");
    assert_eq!(read(start.repeat(2)).unwrap().peak_bytes, 100);
}

#[test]
fn tiny_blocks_get_a_class_that_malloc_can_use() {
    let sizes = [4; 300].into_iter().chain([16; 100]);
    let log = String::from_iter(
        (1..).zip(sizes).map(|(at, size)| format!("+ {:#x} {size:#x}\n", 32 * at)),
    );
    let out = cargo_pools(
        &["plan", "-", "--pointer-width", "32", "--malloc-align", "8", "--margin", "0"],
        &format!("= Start\n{log}"),
    )
    .out;
    assert_has(&out, "#[memory_pools(b8 = 8x300, b16 = 16x100)]");
}

#[test]
fn a_fork_is_named() {
    let (taken, freed) = ("+ 0x10 0x64\n+ 0x80 0x64\n", "- 0x10\n- 0x80\n");
    let error = read(format!("= Start\n{taken}{freed}+ 0x100 0x64\n{freed}")).unwrap_err();
    assert_has(
        &error,
        "line 7 of run.log frees a block that was freed already. The traced program may have forked",
    );
    assert_has(
        &read(format!("= Start\n{taken}{freed}80 0x64\n+ 0x100 0x64\n")).unwrap_err(),
        "forks",
    );
    assert_eq!(read(format!("= Start\n{taken}{freed}{taken}{freed}")).unwrap().peak_bytes, 200);
}

#[test]
fn the_summary_of_a_trace_asks_for_the_trace() {
    let leaks = "- 0x00000010 Free 2 was never alloc'd 0x1189\n\nMemory not freed:\n---\n   Address     Size     Caller\n0x000055d4 0x64  at a.c:5\n";
    for summary in [leaks, "No memory leaks.\r\n"] {
        assert_has(&read(summary).unwrap_err(), "give the raw trace");
    }
}
