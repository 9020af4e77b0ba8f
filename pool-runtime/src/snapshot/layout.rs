//! A set's layout, from its note.

#![forbid(unsafe_code)]

use alloc::{string::String, vec::Vec};

use crate::{
    dump::POINTER_BYTES,
    heap::{FitKind, max_region_bytes},
    layers::{
        accounts::with_account_margins,
        debug::{DebugBuild, MAX_STACK_TABLE_BYTES, debug_margins},
        options::AccountSpec,
    },
    layout::{
        margins::Margins,
        options::{ClassSpec, MAX_ALIGN, MAX_CHUNKS, MAX_CLASS_BYTES, MAX_SET_BYTES, Options},
        plan::{ClassTotals, Outline},
    },
    note::{CLASS_NUMBERS, LAYOUT, SET_NUMBERS},
    pool::{Shape, shape::MAX_BLOCKS},
};

const MAX_CLASSES: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoteError {
    /// With the version of the runtime that wrote it.
    OtherLayout(String),
    Damaged,
}

pub(super) struct ClassLayout {
    pub(super) name: &'static str,
    pub(super) block_size: usize,
    pub(super) align: usize,
    pub(super) strides: Shape,
    /// A chunk's blocks cannot be sealed.
    pub(super) chunk_strides: Shape,
    pub(super) offset: u32,
    pub(super) first_tag: u32,
}

/// Its sizes are within the limits of a declaration, whatever the note said.
pub struct SetLayout {
    pub module: &'static str,
    /// The sizes of the set's two statics.
    pub control_bytes: usize,
    pub storage_bytes: usize,
    pub(super) outline: Outline,
    pub(super) debug: Option<DebugBuild>,
    pub(super) accounts: Vec<AccountSpec>,
    /// The words of other layers' states in front of theirs.
    pub(super) accounts_at: usize,
    /// Smallest first.
    pub(super) classes: Vec<ClassLayout>,
}

fn numbers<'n, const N: usize>(words: &mut impl Iterator<Item = &'n str>) -> Option<[usize; N]> {
    let number = |word: &str| word.parse().ok().filter(|&it| it <= MAX_SET_BYTES + 1);
    words.take(N).map(number).collect::<Option<Vec<usize>>>()?.try_into().ok()
}

fn is_alignment(align: usize) -> bool {
    align.is_power_of_two() && align <= MAX_ALIGN
}

impl ClassLayout {
    /// With its position.
    fn parse(
        name: &'static str,
        numbers: [usize; CLASS_NUMBERS],
        options: Options,
    ) -> Option<(usize, Self)> {
        let [position, block_size, align, count, offset, first_tag] = numbers;
        let is_possible = is_alignment(align)
            && (4..=MAX_CLASS_BYTES / count.max(1)).contains(&block_size)
            && block_size.is_multiple_of(align.max(4))
            && count <= MAX_BLOCKS;
        let stride = is_possible.then(|| options.margins.stride(block_size, align))?;
        let chunk_strides = Shape::new(stride, count);
        let (strides, offset, first_tag) =
            (chunk_strides.sealable(options.seals), offset as u32, first_tag as u32);
        (stride.checked_mul(count)? <= MAX_SET_BYTES).then_some((
            position,
            Self { name, block_size, align, strides, chunk_strides, offset, first_tag },
        ))
    }
}

impl SetLayout {
    pub fn parse(note: &'static str) -> Result<Self, NoteError> {
        let mut words = note.split(' ');
        let (version, [layout]) =
            words.next().zip(numbers(&mut words)).ok_or(NoteError::Damaged)?;
        if layout != LAYOUT {
            return Err(NoteError::OtherLayout(version.into()));
        }
        Self::from_words(words).ok_or(NoteError::Damaged)
    }

    fn from_words(mut words: impl Iterator<Item = &'static str>) -> Option<Self> {
        let module = words.next()?;
        #[rustfmt::skip]
        let [
            is_coded, seals, repairs_bursts, fit, wait, align, has_heap, heap_bytes, max_chunks,
            least_annex, most_annex, debug_at, fills, has_stacks, control_bytes, storage_bytes,
            account_count, accounts_at,
        ] = numbers::<SET_NUMBERS>(&mut words)?;
        let debug = debug_at.checked_sub(1).map(|state_at| DebugBuild {
            state_at: state_at.min(control_bytes / POINTER_BYTES),
            fills: fills != 0,
            has_stacks: has_stacks != 0,
        });
        let margins =
            Margins { annex_bytes: (least_annex, most_annex), ..debug_margins(0, None, false) };
        let mut margins = if debug.is_some() { margins } else { Margins::NONE };
        if account_count > 0 {
            margins = with_account_margins(margins, is_coded != 0, align);
        }
        let options = Options {
            is_coded: is_coded != 0,
            seals: seals != 0,
            repairs_bursts: repairs_bursts != 0,
            fit: [FitKind::Tlsf, FitKind::Best, FitKind::First]
                .into_iter()
                .find(|&it| it as usize == fit)?,
            margins,
            spill: false,
            wait: wait != 0,
            align,
            has_heap: has_heap != 0,
            heap_bytes,
            max_chunks,
        };
        let is_possible = is_alignment(align)
            && (options.is_coded || (debug.is_none() && !options.seals))
            && heap_bytes <= max_region_bytes(options.is_coded)
            && (heap_bytes == 0 || heap_bytes >= crate::layout::options::MIN_HEAP_BYTES)
            && max_chunks <= MAX_CHUNKS
            && least_annex.max(most_annex) <= MAX_STACK_TABLE_BYTES;
        is_possible.then_some(())?;

        let account = |_| {
            let (name, [limit]) = words.next().zip(numbers(&mut words))?;
            Some(AccountSpec { name, limit: (limit as u32).wrapping_sub(1) })
        };
        let accounts = (0..account_count).map(account).collect::<Option<Vec<_>>>()?;
        let accounts_at = accounts_at.min(control_bytes / POINTER_BYTES);
        let (mut classes, mut totals, mut class_bytes) = (Vec::new(), ClassTotals::NONE, 0);
        while let Some(name) = words.next() {
            let (position, class) = ClassLayout::parse(name, numbers(&mut words)?, options)?;
            class_bytes += class.strides.bytes();
            (class_bytes <= MAX_SET_BYTES && classes.len() < MAX_CLASSES).then_some(())?;
            let (size, count) = (class.block_size, class.strides.count() as usize);
            totals = totals
                .and(ClassSpec { name, size, align: class.align, count, reserve: 0 }, options);
            classes.push((position, class));
        }
        classes.sort_by_key(|&(position, _)| position);
        let outline = Outline::new(options, totals, POINTER_BYTES);
        let classes = classes.into_iter().map(|(_, class)| class).collect();
        (outline.storage_bytes.next_multiple_of(outline.storage_align) == storage_bytes
            && outline.control.bytes <= control_bytes)
            .then_some(Self {
                module,
                control_bytes,
                storage_bytes,
                outline,
                debug,
                accounts,
                accounts_at,
                classes,
            })
    }

    pub fn has_debug(&self) -> bool {
        self.debug.is_some()
    }

    pub fn class_name(&self, position: usize) -> &'static str {
        self.classes[position].name
    }
}
