//! Checks, rounds, sorts and lays out a declaration, all at compile time. The macro cannot, as
//! sizes may be const expressions.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use super::{margins, message::Message};
use crate::{
    DefaultLock, Fit, Protection,
    ecc::code::Code,
    heap::{HeapRef, granule, max_region_bytes, shadow_bytes},
    pool::{
        Shape,
        shape::{MAX_BLOCKS, natural_align},
    },
};

/// With these, offsets fit 32 bits and the scrubber's position fits a coded word.
const MAX_CLASS_BYTES: usize = 256 << 20;
const MAX_SET_BYTES: usize = (3 << 30) / 2;
const MAX_ALIGN: usize = 65_536;
/// Bounds the time that the address map holds the lock.
const MAX_CHUNKS: usize = 64;
const MIN_HEAP_BYTES: usize = 32;

/// A class as it was written.
#[derive(Clone, Copy)]
pub struct ClassSpec {
    name: &'static str,
    size: usize,
    align: usize,
    count: usize,
    reserve: usize,
}

impl ClassSpec {
    #[track_caller]
    pub const fn new(name: &'static str, size: usize, count: usize) -> Self {
        let class = Message::new("class `").text(name);
        if size == 0 {
            class.text("` has blocks of 0 bytes: give it a size of at least 1").fail();
        } else if count > MAX_BLOCKS {
            class
                .text("` has ")
                .number(count)
                .text(" blocks, and the limit is 65535 blocks a class: split it in two")
                .fail();
        } else if size > MAX_CLASS_BYTES / max(count, 1) {
            class
                .text("` passes the limit of 256 MiB a class: make it smaller, or split it")
                .fail();
        }
        Self { name, size, align: 1, count, reserve: 0 }
    }

    /// A class that is switched off reserves nothing, so that its declaration still builds.
    #[track_caller]
    pub const fn reserving(self, reserve: usize) -> Self {
        if reserve > self.count && self.count > 0 {
            Message::new("class `")
                .text(self.name)
                .text("` has ")
                .number(self.count)
                .text(" blocks, so it cannot reserve ")
                .number(reserve)
                .fail();
        }
        Self { reserve: if self.count > 0 { reserve } else { 0 }, ..self }
    }

    #[track_caller]
    pub const fn of_type<T>(name: &'static str, count: usize) -> Self {
        Self { align: checked_align(align_of::<T>()), ..Self::new(name, size_of::<T>(), count) }
    }
}

#[track_caller]
pub const fn checked_align(align: usize) -> usize {
    if !align.is_power_of_two() || align > MAX_ALIGN {
        Message::new("an alignment of ")
            .number(align)
            .text(" is not a power of two up to the limit of 65536")
            .fail();
    }
    align
}

#[track_caller]
pub const fn checked_heap(ecc: bool, bytes: usize) -> usize {
    if bytes > max_region_bytes(ecc) {
        Message::new("a heap of ")
            .number(bytes)
            .text(" bytes passes the limit of 64 MiB with ECC or `debug`, or 1 GiB with `ecc = false`")
            .fail();
    } else if bytes != 0 && bytes < MIN_HEAP_BYTES {
        Message::new("a heap of ")
            .number(bytes)
            .text(" bytes holds no block: give it at least 32, or 0 for added regions only")
            .fail();
    }
    bytes
}

#[track_caller]
pub const fn checked_max_chunks(chunks: usize) -> usize {
    if chunks > MAX_CHUNKS {
        Message::new("`max_chunks` is ")
            .number(chunks)
            .text(", and the limit is 64: give the classes more blocks instead")
            .fail();
    }
    chunks
}

#[derive(Clone, Copy)]
pub struct Options {
    /// As declared. Under `debug` the bookkeeping is coded even if this is off.
    pub ecc: bool,
    pub debug: bool,
    pub wipe: bool,
    pub record: Option<Recorded>,
    pub reclaims: bool,
    pub spill: bool,
    pub wait: bool,
    pub has_hook: bool,
    pub align: usize,
    pub has_heap: bool,
    pub heap_bytes: usize,
    pub max_chunks: usize,
}

/// What only the first line of a recorded run needs to know.
#[derive(Clone, Copy)]
pub struct Recorded {
    pub module: &'static str,
    pub best_fit: bool,
    pub has_section: bool,
    pub has_lock: bool,
    pub has_c_api: bool,
}

/// The rest of a class. It is a table of its own, which most images never link.
#[derive(Clone, Copy)]
pub struct ClassExtras {
    /// The blocks together with their margins under `debug`.
    pub(crate) strides: Shape,
    pub(crate) reserve: u16,
}

/// A class as the runtime sees it.
#[derive(Clone, Copy)]
pub struct ClassPlan {
    pub(crate) shape: Shape,
    pub(crate) align: u32,
    /// Where its blocks start in the storage.
    pub(crate) offset: u32,
    pub(crate) first_tag: u32,
}

impl ClassPlan {
    /// A class with no blocks is switched off, and fits nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn fits(&self, size: usize, align: usize) -> bool {
        self.would_fit(size, align) && self.shape.count() > 0
    }

    #[inline(always)]
    const fn would_fit(&self, size: usize, align: usize) -> bool {
        size <= self.shape.block_size() && align <= self.align as usize
    }
}

/// A longer grain would waste too much in front of an arena.
const MAX_GRAIN_BYTES: usize = 64;

/// The set as a whole.
#[derive(Clone, Copy)]
pub struct Outline {
    pub(crate) options: Options,
    pub(crate) has_reserves: bool,
    /// The storage holds the classes' blocks, then the arena.
    pub(crate) class_bytes: usize,
    pub(crate) arena_offset: usize,
    pub arena_bytes: usize,
    /// Every heap block's size, and its payload's address, is a multiple of this. It is the granule, or
    /// a short line of `align`, so that no request for that alignment has to look for its place.
    pub grain_bytes: usize,
    pub storage_bytes: usize,
    pub storage_align: usize,
    /// The lengths of the arrays in `Control`.
    pub tags: usize,
    pub heaps: usize,
    pub arena_words: usize,
    pub chunks: usize,
    pub map_words: usize,
    pub growing_classes: usize,
    pub queues: usize,
    pub debuggers: usize,
    pub recorders: usize,
    pub reclaimers: usize,
}

/// The arrays are smallest class first.
pub struct Plan<const N: usize> {
    pub classes: [ClassPlan; N],
    pub extras: [ClassExtras; N],
    pub names: [&'static str; N],
    /// Where in the declaration each class stands.
    written_at: [usize; N],
    pub outline: Outline,
}

const fn max(a: usize, b: usize) -> usize {
    if a > b { a } else { b }
}

impl<const N: usize> Plan<N> {
    #[track_caller]
    pub const fn new<P: Protection, C: Code, F: Fit>(
        mut specs: [ClassSpec; N],
        options: Options,
    ) -> Self {
        assert!(P::ECC == (options.ecc || options.debug));
        let mut written_at = [0; N];
        let mut next = 0;
        while next < N {
            let spec = &mut specs[next];
            spec.align = max(spec.align, options.align);
            spec.size = spec.size.next_multiple_of(max(spec.align, 4));
            spec.align = max(spec.align, natural_align(spec.size));
            // Rounding may have passed a limit.
            ClassSpec::new(spec.name, spec.size, spec.count);
            // An insertion sort keeps equal sizes in the order written.
            written_at[next] = next;
            let mut at = next;
            while at > 0 && specs[at - 1].size > specs[at].size {
                specs.swap(at - 1, at);
                written_at.swap(at - 1, at);
                at -= 1;
            }
            next += 1;
        }

        let mut classes =
            [ClassPlan { shape: Shape::new(4, 0), align: 0, offset: 0, first_tag: 0 }; N];
        let mut extras = [ClassExtras { strides: Shape::new(4, 0), reserve: 0 }; N];
        let (mut names, mut has_reserves) = ([""; N], false);
        let (mut bytes, mut tags, mut storage_align) = (0, 0, max(options.align, 4));
        // A check word takes the room of two tags.
        let tags_a_unit = if C::HAS_CHECK_WORD { 3 } else { 1 };
        // Falling alignment leaves no padding between classes.
        let mut align = MAX_ALIGN;
        while align > 0 {
            let mut at = 0;
            while at < N {
                let spec = specs[at];
                if spec.align == align {
                    let (lead, stride) = if options.debug && spec.count > 0 {
                        (margins::class_lead(0, align), margins::stride(spec.size, align))
                    } else {
                        (0, spec.size)
                    };
                    let strides = Shape::new(stride, spec.count).sealable(options.ecc);
                    classes[at] = ClassPlan {
                        shape: Shape::new(spec.size, spec.count).sealable(options.ecc),
                        align: align as u32,
                        offset: (bytes + lead) as u32,
                        first_tag: tags as u32,
                    };
                    extras[at] = ClassExtras { strides, reserve: spec.reserve as u16 };
                    (names[at], has_reserves) = (spec.name, has_reserves || spec.reserve > 0);
                    bytes = within_set_limit(
                        bytes
                            + (lead + within_set_limit(stride.saturating_mul(spec.count)))
                                .next_multiple_of(align),
                    );
                    tags += if P::ECC { tags_a_unit * strides.tags() } else { 0 };
                    storage_align = max(storage_align, align);
                }
                at += 1;
            }
            align /= 2;
        }
        let outline = Outline::new::<P, F>(options, N, bytes, tags, storage_align);
        Self { classes, extras, names, written_at, outline: Outline { has_reserves, ..outline } }
    }

    /// `items`, which are in the order written, smallest class first.
    pub const fn sorted<T: Copy>(&self, items: [T; N]) -> [T; N] {
        let (mut sorted, mut at) = (items, 0);
        while at < N {
            sorted[at] = items[self.written_at[at]];
            at += 1;
        }
        sorted
    }

    /// Where the class that was written at `written_at` stands among the sorted ones.
    pub const fn position(&self, written_at: usize) -> usize {
        let mut at = 0;
        while self.written_at[at] != written_at {
            at += 1;
        }
        at
    }
}

#[track_caller]
const fn within_set_limit(bytes: usize) -> usize {
    assert!(bytes <= MAX_SET_BYTES, "the set passes the limit of 1.5 GiB in all: split it in two");
    bytes
}

impl Outline {
    #[track_caller]
    const fn new<P: Protection, F: Fit>(
        options: Options,
        classes: usize,
        class_bytes: usize,
        tags: usize,
        align: usize,
    ) -> Self {
        let granule = granule(P::ECC) as usize;
        let has_short_lines = granule < options.align && options.align <= MAX_GRAIN_BYTES;
        let grain_bytes = if has_short_lines && !options.debug { options.align } else { granule };
        // The first payload lies one granule into the arena, and must start on the grain.
        let (grains, skipped) = (options.heap_bytes / grain_bytes, grain_bytes - granule);
        let (arena_bytes, arena_align, skipped) = if grains > 1 {
            (grains * grain_bytes - skipped, grain_bytes, skipped)
        } else {
            (0, 1, 0)
        };
        let arena_offset = class_bytes.next_multiple_of(arena_align) + skipped;
        let grows = options.max_chunks > 0;
        let shadow = if options.debug && arena_bytes > 0 { shadow_bytes(arena_bytes) } else { 0 };
        Self {
            options,
            has_reserves: false,
            class_bytes,
            arena_offset,
            arena_bytes,
            grain_bytes,
            storage_bytes: within_set_limit(arena_offset + arena_bytes + shadow),
            storage_align: max(align, arena_align),
            tags,
            heaps: options.has_heap as usize,
            arena_words: if arena_bytes > 0 {
                HeapRef::<F, P, DefaultLock>::arena_words(arena_bytes)
            } else {
                0
            },
            chunks: options.max_chunks,
            map_words: options.max_chunks + grows as usize,
            growing_classes: if grows { classes } else { 0 },
            queues: if options.wait { classes } else { 0 },
            debuggers: options.debug as usize,
            recorders: options.record.is_some() as usize,
            reclaimers: options.reclaims as usize,
        }
    }
}

/// The smallest class that fits.
#[inline]
pub(crate) const fn position_for(
    classes: &[ClassPlan],
    size: usize,
    align: usize,
) -> Option<usize> {
    let mut at = 0;
    while at < classes.len() {
        if classes[at].fits(size, align) {
            return Some(at);
        }
        at += 1;
    }
    None
}

/// The largest alignment that any of the classes gives.
pub(super) const fn largest_align(classes: &[ClassPlan]) -> usize {
    let [first, rest @ ..] = classes else { return 0 };
    let (own, other) = (first.align as usize, largest_align(rest));
    if own > other { own } else { other }
}

/// Fails the build unless a class fits. `remedy` ends the message.
#[track_caller]
pub(crate) const fn require_class(
    classes: &[ClassPlan],
    names: &[&str],
    size: usize,
    align: usize,
    remedy: &str,
) {
    // A class that is switched off counts, so that the code which uses it still builds.
    let mut at = 0;
    while at < classes.len() {
        if classes[at].would_fit(size, align) {
            return;
        }
        at += 1;
    }
    let value = Message::new("a value of ")
        .number(size)
        .text(" bytes with alignment ")
        .number(align)
        .text(" fits no class: ");
    let largest = match (classes.last(), names.last()) {
        (Some(class), Some(name)) => {
            let size = value
                .text("the largest is `")
                .text(name)
                .text("`, of ")
                .number(class.shape.block_size());
            size.text(" bytes with alignment ").number(class.align as usize)
        }
        _ => value.text("the set has none"),
    };
    largest.text(". ").text(remedy).fail();
}
