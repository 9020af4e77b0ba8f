//! What each part of a declaration adds to the bookkeeping: the table in `docs/reference/ram.md`.

#![no_std]
#![no_main]

/// The bytes of a set that are not its `$storage`, without ECC and with it. They are in whole words, which
/// leaves out the one byte that some sets have for requests by name.
macro_rules! bookkeeping {
    ($storage:literal, $($declaration:tt)*) => {{
        #[pool_runtime::memory_pools($($declaration)*, ecc = false)]
        mod plain {}
        #[pool_runtime::memory_pools($($declaration)*)]
        mod ecc {}
        [plain::RAM_BYTES, ecc::RAM_BYTES].map(|bytes| bytes / 4 * 4 - $storage)
    }};
}

fn less([plain, ecc]: [usize; 2], other: [usize; 2]) -> [usize; 2] {
    [plain - other[0], ecc - other[1]]
}

fn main() {
    let one_class = bookkeeping!(32, a = 16x2);
    let two_blocks = less(bookkeeping!(64, a = 16x4), one_class);
    let class_of_two = less(bookkeeping!(96, a = 16x2, b = 32x2), one_class);
    let heap = bookkeeping!(0, a = 16x2, heap = 1KiB);
    let growing = bookkeeping!(0, a = 16x2, heap = 1KiB, max_chunks = 1);
    let chunk = less(bookkeeping!(0, a = 16x2, heap = 1KiB, max_chunks = 2), growing);
    let two_growing = bookkeeping!(64, a = 16x2, b = 32x2, heap = 1KiB, max_chunks = 1);
    let growing_class = less(less(two_growing, growing), class_of_two);
    for (part, [plain, ecc]) in [
        ("set", less(one_class, class_of_two)),
        ("class", less(class_of_two, two_blocks)),
        ("block, for every 128 bytes or part of them", two_blocks.map(|bytes| bytes / 2)),
        ("class, with `wait = true`", less(bookkeeping!(32, a = 16x2, wait = true), one_class)),
        ("set, with `max_chunks`", less(less(less(growing, heap), chunk), growing_class)),
        ("class, with `max_chunks`", growing_class),
        ("one of `max_chunks`", chunk),
    ] {
        board::println!("| {part} | {plain} | {ecc} |");
    }
}

board::main!(main);
