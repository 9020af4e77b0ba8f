//! The files that glibc writes.

use cargo_pools::{log::Settings, set::PointerWidth};

use crate::support::*;

/// What glibc 2.36 wrote for `logs/traced.c`.
pub(crate) const SAMPLE: &str = include_str!("../logs/traced.mtrace");

#[test]
fn a_real_file_is_read() {
    let load = read(SAMPLE).unwrap();
    let requests: Vec<(u32, u32)> = load.requests.iter().map(|it| (it.size, it.align)).collect();
    assert_eq!(requests, [(24, 16), (0, 1), (6, 4), (120, 16), (5_000, 16), (10, 8), (4_096, 16)]);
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
