//! Correcting one flipped word, in bounded time. Only heaps with ECC come here.
//!
//! A burst can look like a flip, so the code alone does not confirm a correction:
//!
//! | Word | What confirms it |
//! |---|---|
//! | A total | Their sum |
//! | A map | Its roots |
//! | A link, a footer, the recent hole | The word that it leads to, each time that it is used |
//! | A hole's header | Its footer, or the control words |
//! | A used block's header | It leads to a run of headers, and passes over none |
//!
//! Every `unsafe fn` here asks for a region with ECC, and for a place in its blocks or control words.

use core::marker::PhantomData;

use super::{
    index::tlsf,
    region::Region,
    span::{Control, MIN_BLOCK},
    word::{Block, Damage, Field, Header, Hole},
};
use crate::{Ecc, FaultKind};

type Coded<'l> = Region<'l, Ecc>;

const GRANULE: u32 = Coded::GRANULE;
/// How many places one lock searches for a header.
const PLACES_PER_STEP: u32 = 16;

/// Writes a correction and logs it, unless the cell will not take it.
unsafe fn correct(region: Coded<'_>, word: *mut u32, bits: u32) -> Option<()> {
    // SAFETY: the caller vouches for the word.
    unsafe {
        region.store(word, bits);
        (word.read_volatile() == bits)
            .then(|| region.log().record(FaultKind::CorrectedBookkeeping, word.addr()))
    }
}

/// The value of a word that is no header, and may have one flip.
#[inline(never)]
pub(super) unsafe fn likely_value(region: Coded<'_>, word: *mut u32) -> Option<u32> {
    // SAFETY: the caller vouches for the word.
    region.span.code.decode_or_correct(unsafe { region.load(word) }, region.max_link() + 2)
}

/// The same for a control word.
#[inline(never)]
pub(super) fn likely_control(region: Coded<'_>, word: Control) -> Option<u32> {
    // SAFETY: with ECC a region has every control word.
    unsafe { likely_value(region, region.control(word)) }
}

/// The header at `at`, if it is whole.
#[inline(never)]
pub(super) unsafe fn whole_header(region: Coded<'_>, at: Block) -> Option<Header<Ecc>> {
    // SAFETY: the caller vouches for the place.
    let (header, room) = (unsafe { region.header(at) }, region.room(at) / GRANULE);
    (header.0.wrapping_add(room) <= 3 * room + 1).then_some(header)
}

/// The header at `at`, which may have one flip.
#[inline(never)]
pub(super) unsafe fn likely_header(region: Coded<'_>, at: Block) -> Option<Header<Ecc>> {
    let room = region.room(at) / GRANULE;
    // SAFETY: the caller vouches for the place.
    let raised = region.encode(unsafe { region.header(at) }.0.wrapping_add(room));
    let value = region.span.code.decode_or_correct(raised, 3 * room + 1)?;
    Some(Header(value.wrapping_sub(room), PhantomData))
}

fn is_recent(region: Coded<'_>, at: Block) -> bool {
    likely_control(region, Control::RecentStart) == Some(region.link_to(at))
}

/// Whether a footer or the control words give a hole this size.
#[inline(never)]
pub(super) unsafe fn is_vouched_for(region: Coded<'_>, hole: Hole) -> bool {
    // SAFETY: the hole is in the region, and so is the word in front of its end.
    unsafe {
        let size = if is_recent(region, hole.at) {
            region.control(Control::RecentSize)
        } else {
            hole.end().word(Field::FOOTER)
        };
        likely_value(region, size) == Some(hole.size / GRANULE)
    }
}

/// The hole that a footer in front of `at` describes, if there is room for it. Only a listed hole
/// has a footer, but it may be a payload's last word instead.
#[inline(never)]
pub(super) unsafe fn hole_in_front(region: Coded<'_>, at: Block) -> Option<Hole> {
    // SAFETY: even the first block has padding in front.
    let size = unsafe { likely_value(region, at.word(Field::FOOTER)) }? * GRANULE;
    (MIN_BLOCK..=region.first().bytes_to(at))
        .contains(&size)
        .then(|| Hole { at: at.back(size), size })
}

/// Whether a run of headers that agree with each other starts at `at`, and does not pass over
/// `end`. It looks at enough of them to rule chance out.
#[inline(never)]
unsafe fn starts_run(
    region: Coded<'_>,
    mut at: Block,
    end: Block,
    mut after_hole: Option<bool>,
) -> bool {
    const ENOUGH: u32 = 12;
    let mut evidence = 0;
    // SAFETY: each header keeps its block inside the region.
    unsafe {
        while let Some(header) = likely_header(region, at) {
            if after_hole
                .is_some_and(|expected| expected != (!header.is_hole() && header.is_after_hole()))
            {
                break;
            }
            evidence += if header == region.header(at) { 3 } else { 1 };
            if at == end || evidence >= ENOUGH {
                return true;
            }
            after_hole = Some(header.is_hole() && !is_recent(region, at));
            at = at.forward(header.size());
            if at > end || header.size() == 0 {
                break;
            }
        }
    }
    false
}

/// Whether there is a whole header at `at`, and any hole that it speaks of is on record. `damaged` may
/// be that hole's header. An old header that `realloc` has copied can be whole, but has no witness.
#[inline(never)]
unsafe fn is_witnessed(region: Coded<'_>, at: Block, damaged: Block) -> bool {
    // SAFETY: the header keeps its block inside the region, as the footer does its hole.
    unsafe {
        match whole_header(region, at) {
            None => false,
            Some(header) if header.is_hole() => {
                is_vouched_for(region, Hole { at, size: header.size() })
            }
            Some(header) if header.is_after_hole() => {
                hole_in_front(region, at).is_some_and(|hole| {
                    hole.at == damaged
                        || likely_header(region, hole.at) == Some(Header::hole(hole.size))
                })
            }
            Some(_) => true,
        }
    }
}

/// Where the repair of a header stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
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
pub(super) unsafe fn mend_header(region: Coded<'_>, at: Block, searched: &mut u32) -> Progress {
    // SAFETY: each header keeps its block inside the region.
    unsafe {
        let Some(header) = likely_header(region, at) else { return Progress::Unconfirmed };
        if header == region.header(at) {
            return Progress::Whole;
        }
        let (size, sentinel) = (header.size(), region.sentinel());
        let is_confirmed = if header.is_hole() {
            is_vouched_for(region, Hole { at, size })
        } else {
            let (end, pause) = (at.forward(size), searched.saturating_add(PLACES_PER_STEP));
            while searched.saturating_add(1) < size / GRANULE {
                *searched += 1;
                let inside = at.forward(*searched * GRANULE);
                if is_witnessed(region, inside, at) && starts_run(region, inside, end, None) {
                    return Progress::Unconfirmed;
                } else if *searched == pause {
                    return Progress::Searching;
                }
            }
            let follows_hole = hole_in_front(region, at).is_some_and(|hole| {
                likely_header(region, hole.at) == Some(Header::hole(hole.size))
            });
            follows_hole == header.is_after_hole()
                && (at == sentinel || (size != 0 && starts_run(region, end, sentinel, Some(false))))
        };
        if is_confirmed
            && correct(region, at.word(Field::HEADER), region.header_bits(at, header)).is_some()
        {
            Progress::Whole
        } else {
            Progress::Unconfirmed
        }
    }
}

/// As `mend_header`, under one lock. Says whether the header is whole.
#[inline(never)]
pub(super) unsafe fn mend_header_at_once(region: Coded<'_>, at: Block) -> bool {
    let mut searched = 0;
    loop {
        // SAFETY: the caller's promise is the same.
        match unsafe { mend_header(region, at, &mut searched) } {
            Progress::Searching => {}
            progress => return progress == Progress::Whole,
        }
    }
}

/// Corrects the word that a call stopped at, unless it is past repair, or is whole and disagrees
/// with another. Says whether it did.
#[cold]
#[inline(never)]
pub(super) unsafe fn mend(region: Coded<'_>, damage: Damage) -> bool {
    // SAFETY: the caller's promise is the same.
    unsafe { try_mend(region, damage) }.is_some()
}

#[inline(always)]
unsafe fn try_mend(region: Coded<'_>, Damage(mut word): Damage) -> Option<()> {
    // SAFETY: the word's place says what it is.
    unsafe {
        if region.totals().holds(word) {
            region.totals().mend()?;
            region.totals().adds_up().then_some(())?;
            region.log().record(FaultKind::CorrectedBookkeeping, word.addr());
            return Some(());
        } else if let Some(at) = region.place_of(word) {
            return (whole_header(region, at).is_none() && mend_header_at_once(region, at))
                .then_some(());
        } else if (region.span.maps..region.span.control_end).contains(&word) {
            match tlsf::mend_map(region, word)? {
                Ok((copy, bits)) => return correct(region, copy, bits),
                Err(Damage(root)) => word = root,
            }
        }
        let bits = region.encode(likely_value(region, word)?);
        if bits == region.load(word) { None } else { correct(region, word, bits) }
    }
}
