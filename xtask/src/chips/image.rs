//! What a linked image must show in its table of symbols.

use std::ops::Range;

/// Crates and C symbols that belong to another allocator.
#[rustfmt::skip]
const OTHER_ALLOCATORS: &[&str] = &[
    "buddy_system_allocator", "dlmalloc", "embedded_alloc", "esp_alloc", "linked_list_allocator",
    "rlsf", "talc", "__malloc_av_", "__malloc_free_list", "_sbrk", "heap_caps_malloc",
    "pvPortMalloc", "tlsf_malloc",
];

/// A static of this size could be the arena of an allocator that has no name above.
const ARENA_BYTES: u64 = 4096;

pub(super) struct Bank {
    pub(super) name: &'static str,
    pub(super) addresses: Range<u64>,
}

pub(super) struct Static {
    /// The end of its path.
    pub(super) name: &'static str,
    pub(super) bank: Bank,
    /// It starts and ends on this boundary.
    pub(super) line_bytes: u64,
}

pub(super) struct Expected {
    /// Every static that may be as large as an arena is among these.
    pub(super) statics: &'static [Static],
    /// Whole names.
    pub(super) symbols: &'static [&'static str],
}

struct Symbol<'a> {
    addresses: Range<u64>,
    is_writable: bool,
    name: &'a str,
}

impl<'a> Symbol<'a> {
    /// `None` for a symbol without a size, which is only a label.
    fn parse(line: &'a str) -> Option<Self> {
        let mut fields = line.splitn(4, ' ');
        let mut number = || u64::from_str_radix(fields.next()?, 16).ok();
        let (start, bytes) = (number()?, number()?);
        let is_writable = "bBdDgGsS".contains(fields.next()?);
        Some(Self { addresses: start..start + bytes, is_writable, name: fields.next()? })
    }

    /// By the first segment of each path, as `esp-radio` has a module that is named `esp_alloc`.
    fn other_allocator(&self) -> Option<&'a str> {
        let paths = self.name.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
        paths.filter_map(|path| path.split("::").next()).find(|it| OTHER_ALLOCATORS.contains(it))
    }
}

impl Static {
    fn problem(&self, symbols: &[Symbol]) -> Option<String> {
        let Self { name, bank, line_bytes } = self;
        let found: Vec<_> = symbols.iter().filter(|it| it.name.ends_with(name)).collect();
        let [Symbol { addresses: at, .. }] = found[..] else {
            return Some(format!("{} statics are named {name}", found.len()));
        };
        if at.start < bank.addresses.start || at.end > bank.addresses.end {
            return Some(format!("{name} is not in {}, but at {at:x?}", bank.name));
        }
        let has_whole_lines = [at.start, at.end].iter().all(|it| it.is_multiple_of(*line_bytes));
        (!has_whole_lines).then(|| format!("{name} shares a line of {line_bytes} bytes: {at:x?}"))
    }
}

impl Expected {
    /// `table` is from `nm --print-size --demangle --defined-only`.
    pub(super) fn problems(&self, table: &str) -> Vec<String> {
        let symbols: Vec<_> = table.lines().filter_map(Symbol::parse).collect();
        let misplaced = self.statics.iter().filter_map(|it| it.problem(&symbols));
        let missing = self.symbols.iter().filter(|name| symbols.iter().all(|it| it.name != **name));
        let rivals = symbols.iter().filter_map(|symbol| {
            Some(format!("a second allocator, {}: {}", symbol.other_allocator()?, symbol.name))
        });
        let arenas = symbols.iter().filter(|symbol| {
            symbol.is_writable
                && symbol.addresses.end - symbol.addresses.start >= ARENA_BYTES
                && self.statics.iter().all(|it| !symbol.name.ends_with(it.name))
        });
        misplaced
            .chain(missing.map(|name| format!("{name} is missing")))
            .chain(rivals)
            .chain(arenas.map(|it| format!("{} may be a second allocator's arena", it.name)))
            .collect()
    }
}

#[test]
fn each_flaw_of_an_image_is_found() {
    const EXPECTED: Expected = Expected {
        statics: &[Static {
            name: "::BLOCKS",
            bank: Bank { name: "SRAM1", addresses: 0x3000..0x5000 },
            line_bytes: 32,
        }],
        symbols: &["hal::LOCK"],
    };
    let table = "3000 2000 b app::BLOCKS\n20 1 b hal::LOCK\n40 fff b SMALL\n8000 T label\n\
                 8000 2000 t radio::esp_alloc::allocate\n";
    let after = |from, to| EXPECTED.problems(&table.replace(from, to));
    assert_eq!(EXPECTED.problems(table), [""; 0]);
    assert_eq!(after("3000", "2fe0"), ["::BLOCKS is not in SRAM1, but at 2fe0..4fe0"]);
    assert_eq!(after("3000", "3020"), ["::BLOCKS is not in SRAM1, but at 3020..5020"]);
    assert_eq!(after("2000 b", "1ff0 b"), ["::BLOCKS shares a line of 32 bytes: 3000..4ff0"]);
    assert_eq!(after("2000 b app::BLOCKS", "20 b OTHER"), ["0 statics are named ::BLOCKS"]);
    assert_eq!(after("SMALL", "other::BLOCKS"), ["2 statics are named ::BLOCKS"]);
    assert_eq!(after("hal", "other"), ["hal::LOCK is missing"]);
    assert_eq!(after("radio::", "<"), ["a second allocator, esp_alloc: <esp_alloc::allocate"]);
    assert_eq!(after("SMALL", "_sbrk"), ["a second allocator, _sbrk: _sbrk"]);
    assert_eq!(after("fff", "1000"), ["SMALL may be a second allocator's arena"]);
}
