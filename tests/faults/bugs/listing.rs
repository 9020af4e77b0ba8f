//! What live blocks and faults look like when they are printed.

use crate::{load::scribble, support::*};

with_set!(blocks_are_grouped_by_line, (a = 24x8, heap = 2KiB, debug = true { frames = 0 }), {
    fn generic<T>(value: T) -> (PoolBox<T>, u32) {
        (PoolBox::new(value).unwrap(), line!())
    }
    assert_eq!(Pools::live().to_string(), "no live blocks");
    let (_few, first) = ([0; 3].map(|_| PoolBox::new([0u8; 24]).unwrap()), line!());
    let ((_small, second), _large) = (generic(1u8), generic([0u8; 100]));
    // SAFETY: the layout has bytes.
    unsafe { std::alloc::GlobalAlloc::alloc(&Pools::new(), layout(5, 1)) };
    let file = file!();
    assert_eq!(
        Pools::live().to_string(),
        format!(
            "2 blocks, 101 B, from {file}:{second}\n3 blocks, 72 B, from {file}:{first}\n\
             1 block, 5 B, from an unknown caller"
        )
    );
    let block = Pools::live().next().unwrap();
    assert_eq!(
        block.to_string(),
        format!("block 0 of 24 B at {:#x}, from {file}:{first}", block.address)
    );
});

with_set!(more_callers_than_one_walk_holds, (heap = 16KiB, debug = true), {
    let takers: [fn(usize); 27] = [
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
        |size| _ = Pools::alloc_raw(layout(size, 1)),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    (0..120).for_each(|turn| takers[turn % 27](random.usize(..4) * 8));
    let mut totals = std::collections::BTreeMap::<u32, (usize, usize)>::new();
    for block in Pools::live() {
        let (blocks, bytes) = totals.entry(block.caller.unwrap().line()).or_default();
        (*blocks, *bytes) = (*blocks + 1, *bytes + block.size);
    }
    let mut totals = Vec::from_iter(totals);
    totals.sort_by_key(|&(_, (_, bytes))| std::cmp::Reverse(bytes));
    let line =
        |(line, (blocks, bytes))| format!("{blocks} blocks, {bytes} B, from {}:{line}", file!());
    assert_eq!(totals.len(), 27);
    assert_eq!(Pools::live().to_string(), Vec::from_iter(totals.into_iter().map(line)).join("\n"));
});

with_set!(a_walk_leaves_out_newer_blocks, (a = 8x8, debug = true), {
    let _old = PoolBox::new(0u8).unwrap();
    let newer = Vec::from_iter(Pools::live().map(|_| PoolBox::new(0u8).unwrap()));
    assert_eq!(newer.len(), 1);
});

with_set!(faults_name_their_line, (a = 8x8, debug = true), {
    let (block, line) = (Pools::alloc_raw(layout(3, 1)).unwrap(), line!());
    scribble(block, 3, 1);
    let expected = format!("overrun of the block at {block:p}, from {}:{line}", file!());
    assert_eq!(Pools::check().unwrap_err().to_string(), expected);
    assert!(
        Pools::status()
            .to_string()
            .ends_with(&format!("0 bad frees\n  {expected}\nmemory bugs: 1"))
    );
});

#[test]
fn the_example_shows_the_line_of_each_bug() {
    let mut found = String::new();
    pool_examples::bugs::hunt(&mut found).unwrap();
    assert_eq!(found, include_str!("../../../examples/bugs.txt"));
    let source = Vec::from_iter(include_str!("../../../examples/src/bugs.rs").lines());
    for (_, line) in found.lines().filter_map(|it| it.split_once("from line ")) {
        assert!(source[line.parse::<usize>().unwrap() - 1].contains("PoolBox::"));
    }
}
