//! Sorts and lays out a declaration.

use core::alloc::Layout;

use const_panic::concat_panic;

use super::{
    control::{ControlLayout, PartSizes},
    options::{ClassSpec, MAX_ALIGN, MAX_SET_BYTES, Options, max},
};
use crate::{
    ecc::seal::UNIT_BYTES,
    heap::{HEADER_BYTES, granule},
    pool::Shape,
};

/// A longer grain would waste too much in front of an arena.
const MAX_GRAIN_BYTES: usize = 64;

/// A class as the runtime sees it.
#[derive(Clone, Copy)]
pub struct ClassPlan {
    /// The blocks together with their margins.
    pub(crate) strides: Shape,
    pub(crate) block_size: u32,
    pub(crate) align: u32,
    /// Where its strides start in the storage.
    pub(crate) offset: u32,
    pub(crate) first_tag: u32,
    pub(crate) reserve: u16,
}

impl ClassPlan {
    /// A class with no blocks is switched off, and fits nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn fits(&self, size: usize, align: usize) -> bool {
        size <= self.block_size as usize && align <= self.align as usize && self.strides.count() > 0
    }
}

/// What classes take, all together.
#[derive(Clone, Copy)]
pub struct ClassTotals {
    count: usize,
    bytes: usize,
    tags: usize,
    align: usize,
}

impl ClassTotals {
    pub const NONE: Self = Self { count: 0, bytes: 0, tags: 0, align: 4 };

    /// With one more class, which was rounded.
    pub const fn and(self, class: ClassSpec, options: Options) -> Self {
        let (lead, stride) = Self::lead_and_stride(class, options);
        let units = if options.seals { stride.div_ceil(UNIT_BYTES) } else { 1 };
        Self {
            count: self.count + 1,
            bytes: self.bytes
                + (lead + options.margins.strides_bytes(stride, class.count))
                    .next_multiple_of(class.align),
            tags: self.tags + options.is_coded as usize * units * class.count,
            align: max(self.align, class.align),
        }
    }

    const fn lead_and_stride(class: ClassSpec, Options { margins, .. }: Options) -> (usize, usize) {
        match class.count {
            0 => (0, class.size),
            _ => (margins.class_lead(0, class.align), margins.stride(class.size, class.align)),
        }
    }
}

/// The set as a whole. Its storage holds the classes' blocks, then the arena and its trailer, and
/// the annex.
#[derive(Clone, Copy)]
pub struct Outline {
    pub options: Options,
    pub(crate) control: ControlLayout,
    pub(crate) has_reserves: bool,
    /// 1 if the set needs `Declaration::MISPLACED`, or 0.
    pub flag_bytes: usize,
    /// The length of `Declaration::CHECK_WORDS`.
    pub check_words: usize,
    pub(crate) class_bytes: usize,
    pub(crate) arena_offset: usize,
    pub arena_bytes: usize,
    /// Every heap block's size, and its payload's address, is a multiple of this. It is the granule, or
    /// a short line of `align`, so that no request for that alignment has to look for its place.
    pub grain_bytes: usize,
    pub(crate) annex_offset: usize,
    pub storage_bytes: usize,
    pub storage_align: usize,
}

impl Outline {
    pub const fn new(options: Options, classes: ClassTotals, pointer_bytes: usize) -> Self {
        let Options { is_coded, align, margins, .. } = options;
        let granule = granule(is_coded) as usize;
        let has_short_lines = granule < align && align <= MAX_GRAIN_BYTES && margins.is_none();
        let grain_bytes = if has_short_lines { align } else { granule };
        // The first payload lies one granule into the arena, and must start on the grain.
        let (arena_offset, arena_bytes, arena_align, arena_words) = match options.heap_bytes
            / grain_bytes
        {
            0 | 1 => (classes.bytes, 0, 1, 0),
            grains => {
                let bytes = (grains - 1) * grain_bytes + granule;
                let offset = classes.bytes.next_multiple_of(grain_bytes) + grain_bytes - granule;
                (offset, bytes, grain_bytes, options.fit.arena_words(is_coded, bytes))
            }
        };
        let trailer_bytes = if arena_bytes > 0 { margins.trailer_bytes(arena_bytes) } else { 0 };
        let annex_bytes = margins.annex_for(arena_offset + arena_bytes);
        let annex_offset = (arena_offset + arena_bytes + trailer_bytes).next_multiple_of(4);
        let sizes = PartSizes::of(is_coded, pointer_bytes);
        Self {
            options,
            control: ControlLayout::new(options, sizes, (classes.count, classes.tags, arena_words)),
            has_reserves: false,
            flag_bytes: (!is_coded && !options.has_heap && classes.count > 1) as usize,
            check_words: if options.seals { classes.tags } else { 0 },
            class_bytes: classes.bytes,
            arena_offset,
            arena_bytes,
            grain_bytes,
            annex_offset,
            storage_bytes: annex_offset + annex_bytes,
            storage_align: max(max(classes.align, align), arena_align),
        }
    }

    /// The control, up to the layers' states.
    pub const fn control_words(&self) -> usize {
        self.control.bytes / size_of::<usize>()
    }

    /// What a firmware links only if it seals or scrubs.
    pub const fn seal_bytes(&self) -> usize {
        if self.options.repairs_bursts { 0 } else { self.check_words * size_of::<u32>() }
    }

    /// The rest of the set's statics, its layers' states aside.
    pub const fn ram_bytes(&self) -> usize {
        self.control.bytes
            + (self.check_words * size_of::<u32>() - self.seal_bytes())
            + self.flag_bytes
            + self.storage_bytes.next_multiple_of(self.storage_align)
    }

    /// What to ask the heap for under `align`, where each block has its lines to itself. Even no bytes
    /// take a line. The tail is added here too.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub const fn in_lines(&self, layout: Layout) -> Option<Layout> {
        let line = self.options.align;
        let mut size =
            max(layout.size(), 1).next_multiple_of(line) + self.options.margins.tail_bytes;
        let mut align = max(layout.align(), line);
        if self.grain_bytes > granule(self.options.is_coded) as usize {
            // The block takes the rest of the line that has the next header, so that one is aligned too.
            size = size.saturating_add(line - HEADER_BYTES as usize);
            align = if align > line { align } else { 1 };
        }
        match Layout::from_size_align(size, align) {
            Ok(layout) => Some(layout),
            Err(_) => None,
        }
    }
}

/// The arrays are smallest class first.
pub struct Plan<const N: usize> {
    pub classes: [ClassPlan; N],
    pub names: [&'static str; N],
    /// Where in the declaration each class stands.
    written_at: [usize; N],
    pub outline: Outline,
}

impl<const N: usize> Plan<N> {
    #[track_caller]
    pub const fn new(mut specs: [ClassSpec; N], options: Options) -> Self {
        let (mut written_at, mut next) = ([0; N], 0);
        while next < N {
            specs[next] = specs[next].rounded(options.align);
            // Rounding may have passed a limit.
            ClassSpec::new(specs[next].name, specs[next].size, specs[next].count);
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

        let strides = Shape::new(4, 0);
        let unset =
            ClassPlan { strides, block_size: 0, align: 0, offset: 0, first_tag: 0, reserve: 0 };
        let (mut classes, mut names) = ([unset; N], [""; N]);
        let (mut totals, mut has_reserves) = (ClassTotals::NONE, false);
        // Falling alignment leaves no padding between classes.
        let mut align = MAX_ALIGN;
        while align > 0 {
            let mut at = 0;
            while at < N {
                let spec = specs[at];
                if spec.align == align {
                    let (lead, stride) = ClassTotals::lead_and_stride(spec, options);
                    classes[at] = ClassPlan {
                        strides: Shape::new(stride, spec.count).sealable(options.seals),
                        block_size: spec.size as u32,
                        align: align as u32,
                        offset: (totals.bytes + lead) as u32,
                        first_tag: totals.tags as u32,
                        reserve: spec.reserve as u16,
                    };
                    (names[at], has_reserves) = (spec.name, has_reserves || spec.reserve > 0);
                    require_set_limit(stride.saturating_mul(spec.count));
                    totals = totals.and(spec, options);
                    require_set_limit(totals.bytes);
                }
                at += 1;
            }
            align /= 2;
        }
        let outline = Outline::new(options, totals, size_of::<usize>());
        require_set_limit(outline.storage_bytes);
        Self { classes, names, written_at, outline: Outline { has_reserves, ..outline } }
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
const fn require_set_limit(bytes: usize) {
    assert!(bytes <= MAX_SET_BYTES, "the set passes the limit of 1.5 GiB in all: split it in two");
}

/// The largest alignment that any of the classes gives.
pub(crate) const fn largest_align(classes: &[ClassPlan]) -> usize {
    let [first, rest @ ..] = classes else { return 0 };
    max(first.align as usize, largest_align(rest))
}

/// Fails the build unless a class fits. `remedy` ends the message.
#[track_caller]
pub(crate) const fn require_class(
    classes: &[ClassPlan],
    names: &[&str],
    layout: Layout,
    remedy: &str,
) {
    let (size, align, mut at) = (layout.size(), layout.align(), 0);
    // A class that is switched off counts, so that the code which uses it still builds.
    while at < classes.len() {
        if size <= classes[at].block_size as usize && align <= classes[at].align as usize {
            return;
        }
        at += 1;
    }
    let (Some(largest), Some(name)) = (classes.last(), names.last()) else {
        concat_panic!(
            "a value of ", size, " bytes with alignment ", align, " fits no class: the set has none. ",
            {}: remedy,
        );
    };
    concat_panic!(
        "a value of ", size, " bytes with alignment ", align, " fits no class: the largest is `",
        {}: *name, "`, of ", largest.block_size, " bytes with alignment ", largest.align, ". ", {}: remedy,
    );
}
