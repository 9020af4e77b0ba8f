//! Correcting one flipped word. Only heaps with ECC come here.
//!
//! A burst can look like a flip, so the code alone does not confirm a correction:
//!
//! | Word | What confirms it |
//! |---|---|
//! | A total | Their sum |
//! | A map | Its roots |
//! | A link, a footer, a control word | The word that it leads to, each time that it is used |
//! | A hole's header | Its footer, or the control words |
//! | A used block's header | It leads to a run of headers, and passes over none. Or else the totals |
//!
//! Every `unsafe fn` here asks for a position from the region's first to its end, or for a word of its
//! heap's bookkeeping.

use super::{
    added::RegionWalk,
    block::{Field, Header, Position, Span},
    descriptor::{HEADER_BYTES, control_words},
    index::tlsf::{self, MapRepair},
    likely::{
        Coded, follows_hole, is_on_record, likely_header, likely_top, likely_value, whole_header,
    },
    region::Region,
    totals::Census,
    word::{Damage, HeapWord},
};
use crate::{Ecc, FaultKind};

/// How many positions one lock searches for a header.
pub(super) const POSITIONS_PER_STEP: u32 = 16;

/// Writes a correction and logs it, unless the cell will not take it.
fn correct(region: Coded<'_>, word: &HeapWord, bits: u32) -> Option<()> {
    word.set(bits);
    if word.read_back() != bits {
        return None;
    }
    region.log().record(FaultKind::CorrectedBookkeeping, word.address());
    Some(())
}

#[inline(never)]
fn repair_totals(region: Coded<'_>, damage: Damage) -> Option<()> {
    region.totals().repair()?;
    region.log().record(FaultKind::CorrectedBookkeeping, damage.address());
    Some(())
}

/// Whether a run of headers that agree with each other starts at `at`, and does not pass over
/// `end`. It looks at enough of them to rule chance out.
#[inline(never)]
unsafe fn starts_run(region: Coded<'_>, mut at: Position, end: Position) -> bool {
    const ENOUGH: u32 = 12;
    let (mut evidence, mut expects_flag) = (0, None);
    // SAFETY: each header keeps its block inside the region.
    while let Some(header) = unsafe { likely_header(region, at) } {
        if expects_flag == Some(header.is_hole() || !header.is_after_hole()) {
            break;
        }
        // SAFETY: the position is in the region.
        evidence += if header == unsafe { region.header(at) } { 3 } else { 1 };
        let (is_last, next) = (at == end, at.forward(header.size()));
        if is_last || evidence >= ENOUGH || (header.is_hole() && next == region.end()) {
            return is_last || next <= end;
        } else if end < next || next == at {
            break;
        }
        (at, expects_flag) = (next, Some(header.is_hole()));
    }
    false
}

/// Whether there is a whole header at `at` that starts a run up to `end`. Most blocks hold the old
/// headers of holes, so one of those counts only if it is on record.
#[inline(always)]
unsafe fn looks_like_a_block(region: Coded<'_>, at: Position, end: Position) -> bool {
    // SAFETY: the header keeps its block inside the region.
    unsafe {
        let Some(header) = whole_header(region, at) else { return false };
        (!header.is_hole() || is_on_record(region, Span { at, size: header.size() }))
            && starts_run(region, at, end)
    }
}

/// Whether the likely header at `suspect` is one of the heap's, and makes the used blocks add up to
/// the totals. It walks every region.
///
/// Nothing nearby can tell a real header from one that an earlier start has left in a block, or that
/// `realloc` has copied there. But a wrong size that passed over a real one would change the sum.
#[inline(never)]
unsafe fn agrees_with_totals(region: Coded<'_>, suspect: Position) -> Option<bool> {
    let (mut walk, mut census, mut is_met) =
        (RegionWalk::new(region.descriptor.head()), Census::default(), false);
    // SAFETY: the lock is held, and each header keeps its block inside its region.
    unsafe {
        loop {
            let Ok(next) = walk.describe::<Ecc>() else {
                region.totals().invalidate();
                return None;
            };
            let Some(descriptor) = next else { break };
            let other = Region::<Ecc>::new(descriptor.as_ref());
            let (mut at, top, mut is_after_hole) = (other.first(), likely_top(other)?, false);
            while at < top {
                let header = likely_header(other, at)?;
                if header.size() == 0 {
                    return None;
                } else if !header.is_hole() {
                    census.count_used(header.size());
                    is_met |= other.payload(at) == region.payload(suspect)
                        && header.is_after_hole() == is_after_hole;
                }
                (at, is_after_hole) = (at.forward(header.size()), header.is_hole());
            }
            walk.advance();
        }
    }
    if let Err(damage) = region.totals().read() {
        repair_totals(region, damage)?;
    }
    // An operation that stopped halfway may have left the count of holes behind.
    let Ok((totals, _)) = region.totals().read() else { return None };
    Some(is_met && Census { holes: 0, ..totals } == census)
}

/// Where the repair of a header stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    Whole,
    /// The next step goes on with the search.
    Searching,
    /// It is past repair, or is no header.
    Unconfirmed,
}

/// One step of repairing the word at `at`, which may be a payload's. `searched` starts at 0, and
/// counts the granules of the block that hold no header. No call can change a block whose header is
/// damaged, so the lock may be left between steps.
#[inline(never)]
pub(super) unsafe fn repair_header(
    region: Coded<'_>,
    at: Position,
    searched: &mut u32,
) -> Progress {
    // SAFETY: each header keeps its block inside the region.
    unsafe {
        let Some(header) = likely_header(region, at) else { return Progress::Unconfirmed };
        if header == region.header(at) {
            return Progress::Whole;
        }
        let block = Span { at, size: header.size() };
        let is_confirmed = if header == Header::hole(block.size) {
            is_on_record(region, block)
        } else {
            let pause = searched.saturating_add(POSITIONS_PER_STEP);
            let mut is_ambiguous = false;
            while !is_ambiguous && searched.saturating_add(1) < block.size {
                if *searched == pause {
                    return Progress::Searching;
                }
                *searched += 1;
                is_ambiguous = looks_like_a_block(region, at.forward(*searched), block.end());
            }
            block.size != 0
                && starts_run(region, block.end(), region.end())
                && ((!is_ambiguous && follows_hole(region, at) == header.is_after_hole())
                    || agrees_with_totals(region, at) == Some(true))
        };
        let (word, bits) = (region.word(at, Field::HEADER), region.header_bits(at, header));
        if is_confirmed && correct(region, word, bits).is_some() {
            Progress::Whole
        } else {
            Progress::Unconfirmed
        }
    }
}

/// As `repair_header`, under one lock. Says whether the header is whole.
#[inline(never)]
pub(super) unsafe fn repair_header_at_once(region: Coded<'_>, at: Position) -> bool {
    let mut searched = 0;
    loop {
        // SAFETY: the position is in the region.
        match unsafe { repair_header(region, at, &mut searched) } {
            Progress::Searching => {}
            progress => return progress == Progress::Whole,
        }
    }
}

/// Corrects the word that an operation stopped at, unless it is past repair, or is whole and disagrees
/// with another. Says whether it did.
#[cold]
#[inline(never)]
pub(super) unsafe fn repair_word(region: Coded<'_>, damage: Damage) -> bool {
    // SAFETY: the damaged word is one of the region's own.
    unsafe { try_repair(region, damage) }.is_some()
}

#[inline(always)]
unsafe fn try_repair(region: Coded<'_>, mut damage: Damage) -> Option<()> {
    let address = damage.address();
    let first_map = region.descriptor.control.wrapping_add(control_words(true) as usize);
    let map = address.wrapping_sub(first_map.addr()) / size_of::<[u32; 2]>();
    // SAFETY: the word's address says what it is.
    unsafe {
        if region.totals().holds(address) {
            return repair_totals(region, damage);
        } else if let Some(at) = region.position_of(address.wrapping_add(HEADER_BYTES as usize)) {
            return (whole_header(region, at).is_none() && repair_header_at_once(region, at))
                .then_some(());
        } else if map < region.descriptor.index.maps as usize {
            match tlsf::repair_of_map(region, map as u32)? {
                Ok(MapRepair { copy, bits }) => return correct(region, copy, bits),
                Err(root) => damage = root,
            }
        }
        let word = damage.0.as_ref();
        let bits = region.encode(likely_value(region, word)?);
        if bits == word.get() { None } else { correct(region, word, bits) }
    }
}
