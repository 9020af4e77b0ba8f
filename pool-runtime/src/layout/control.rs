//! The parts of a set's control: all of its bookkeeping outside its blocks.
//!
//! The parts fall in alignment, so there is no padding. One that a set does not need has no bytes. The
//! layers' states follow the last. `set::control` checks each size against the type that lies there.

use super::options::Options;

/// The bytes of one item of each part.
#[derive(Clone, Copy)]
pub(crate) struct PartSizes {
    pub(crate) pointer: usize,
    pub(crate) log: usize,
    /// A pointer in bookkeeping. With ECC it has a coded word for each 16 bits.
    pub(crate) link: usize,
    pub(crate) chunk_slot: usize,
    pub(crate) class: usize,
    pub(crate) totals: usize,
    pub(crate) growth: usize,
    pub(crate) cursor: usize,
}

const WORD: usize = 4;
const TAG: usize = 2;
const FREE_LIST: usize = 3 * WORD;

impl PartSizes {
    pub(crate) const fn of(is_coded: bool, pointer: usize) -> Self {
        let (link, coded_word) = if is_coded { (3 * pointer, WORD) } else { (pointer, 0) };
        Self {
            pointer,
            log: 3 * pointer + 2 * WORD + 2 * coded_word,
            link,
            chunk_slot: (link + WORD + FREE_LIST).next_multiple_of(pointer),
            class: FREE_LIST + WORD,
            totals: 5 * WORD + coded_word,
            growth: 2 * WORD,
            cursor: 2 * coded_word,
        }
    }
}

/// A run of equal items in the control.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub(crate) offset: usize,
    pub(crate) len: usize,
    pub(crate) item_bytes: usize,
}

impl Part {
    /// The part that follows this one.
    const fn then(self, len: usize, item_bytes: usize) -> Self {
        Self { offset: self.offset + self.len * self.item_bytes, len, item_bytes }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ControlLayout {
    pub(crate) log: Part,
    pub(crate) first_added: Part,
    pub(crate) queues: Part,
    pub(crate) chunk_slots: Part,
    pub(crate) classes: Part,
    pub(crate) totals: Part,
    pub(crate) arena_words: Part,
    pub(crate) chunk_map: Part,
    pub(crate) growth: Part,
    pub(crate) overflowed: Part,
    pub(crate) too_large: Part,
    pub(crate) cursor: Part,
    pub(crate) tags: Part,
    /// Up to the layers' states, in whole pointers.
    pub(crate) bytes: usize,
}

impl ControlLayout {
    pub(super) const fn new(
        options: Options,
        sizes: PartSizes,
        (class_count, tag_count, arena_word_count): (usize, usize, usize),
    ) -> Self {
        let (heaps, grows) = (options.has_heap as usize, options.max_chunks > 0);

        let log = Part { offset: 0, len: 1, item_bytes: sizes.log };
        let first_added = log.then(heaps, sizes.link);
        let queues = first_added.then(if options.wait { class_count } else { 0 }, sizes.link);
        let chunk_slots = queues.then(options.max_chunks, sizes.chunk_slot);
        let classes = chunk_slots.then(class_count, sizes.class);
        let totals = classes.then(heaps, sizes.totals);
        let arena_words = totals.then(arena_word_count, WORD);
        let chunk_map = arena_words.then(options.max_chunks + grows as usize, WORD);
        let growth = chunk_map.then(if grows { class_count } else { 0 }, sizes.growth);
        let overflowed = growth.then(class_count, WORD);
        let too_large = overflowed.then(1, WORD);
        let cursor = too_large.then(1, sizes.cursor);
        let tags = cursor.then(tag_count, TAG);
        Self {
            log,
            first_added,
            queues,
            chunk_slots,
            classes,
            totals,
            arena_words,
            chunk_map,
            growth,
            overflowed,
            too_large,
            cursor,
            tags,
            bytes: tags.then(0, 0).offset.next_multiple_of(sizes.pointer),
        }
    }
}
