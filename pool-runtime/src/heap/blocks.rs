//! Taking and freeing a block in one region, under any fit.
//!
//! The sizes in the headers are the truth, and all else can be rebuilt from them. A call checks its
//! words before it changes that truth. So one that stops has done nothing and can run again, or is
//! done and needs only a rebuild. Every `unsafe fn` here asks for a region of the fit `F`.

use super::{
    holes::{keep_cursor_out_of, list, make_recent, mark_unlisted, recent_of, unlist},
    index::Index,
    outcome::Outcome,
    region::Region,
    span::{HEADER_BYTES, MIN_BLOCK},
    word::{Block, Damage, Header, Hole},
};
use crate::{Protection, hint::cold};

/// A recent hole with less than this to spare is taken without a search for a tighter one.
const CLOSE_FIT: u32 = 64;

/// A call that ends early: the damage that it met, and what it comes to once that is repaired.
pub(super) struct Stop(pub(super) Option<Damage>, pub(super) Outcome);

impl From<Damage> for Stop {
    #[inline(always)]
    fn from(damage: Damage) -> Self {
        Self(Some(damage), Outcome::AGAIN)
    }
}

impl From<Outcome> for Stop {
    #[inline(always)]
    fn from(outcome: Outcome) -> Self {
        Self(None, outcome)
    }
}

/// Takes a block of `size`, which is from `block_size`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn allocate<F: Index, P: Protection>(
    region: Region<'_, P>,
    size: u32,
) -> Result<Outcome, Stop> {
    // SAFETY: the region's invariants hold, and the block is cut from a hole with room for it.
    unsafe {
        let slack = region.totals().slack()?;
        let recent = recent_of::<F, P>(region)?;
        let is_close = F::SETTLES_FOR_RECENT && recent.size.wrapping_sub(size) < CLOSE_FIT;
        let listed = if is_close { None } else { F::find(region, size, None)? };
        let (at, size) = 'cut: {
            let hole = match listed {
                // Cutting the recent hole when a tighter one would do fragments the heap.
                Some((hole, place)) if hole.size <= recent.size || recent.size < size => {
                    F::take(region, hole, place)?;
                    mark_unlisted(region, hole.end());
                    if hole.size.wrapping_sub(size) < MIN_BLOCK {
                        break 'cut (hole.at, hole.size);
                    } else if recent.size != 0 {
                        list::<F, P>(region, recent)?;
                    }
                    hole
                }
                _ if recent.size >= size => recent,
                _ => {
                    cold();
                    open(region, region.whole().size >= size)?
                }
            };
            let rest = Hole { at: hole.at.forward(size), size: hole.size.wrapping_sub(size) };
            if rest.size < MIN_BLOCK {
                cold();
                if F::HAS_RECENT {
                    region.set_recent(region.no_hole());
                }
                break 'cut (hole.at, hole.size);
            }
            // Until the block has its header, this one is inside a hole.
            make_recent::<F, P>(region, rest, region.no_hole())?;
            (hole.at, size)
        };
        region.set_header(at, Header::used(size, false));
        region.totals().acquire(slack, size);
        Ok(Outcome(at.payload()))
    }
}

/// The last resort of a request that no hole suits: all of a blank region, if it `could_fit`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn open<P: Protection>(
    region: Region<'_, P>,
    could_fit: bool,
) -> Result<Hole, Stop> {
    if !could_fit {
        cold();
        return Err(Outcome::ELSEWHERE.into());
    } else if !region.is_blank()? {
        cold();
        return Err(Outcome::FULL.into());
    } else if P::ECC && region.is_alone() {
        region.totals().expect_no_blocks()?;
    }
    // SAFETY: the region is blank, so nothing in it is in use.
    unsafe {
        region.mark_open();
        region.set_header(region.sentinel(), Header::used(0, false));
    }
    Ok(region.whole())
}

/// A block that its own header and the next show to be live.
pub(super) struct Live {
    pub(super) at: Block,
    pub(super) size: u32,
    pub(super) is_after_hole: bool,
    /// The size of the listed hole behind it.
    pub(super) after: Option<u32>,
    pub(super) recent: Hole,
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn live_block<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<Live, Stop> {
    let Some(at) = region.block_of(address) else {
        let is_inside = region.span.holds(P::ECC, address);
        cold();
        return Err(if is_inside { Outcome::NOT_A_BLOCK } else { Outcome::ELSEWHERE }.into());
    };
    let recent = recent_of::<F, P>(region)?;
    if !region.is_open_and_unfenced() {
        cold();
        // A blank region may hold anything, even the headers of the last boot.
        if region.is_blank()? {
            cold();
            return Err(Outcome::ALREADY_FREE.into());
        } else if P::ECC && region.is_fenced(at)? {
            cold();
            return Err(Outcome::FENCED.into());
        }
    }
    let no_header = if P::ECC { Outcome::DOUBTFUL } else { Outcome::NOT_A_BLOCK };
    // SAFETY: the first header is in the region, and is checked to keep the second there.
    unsafe {
        let (header, room) = (region.header(at), region.room(at));
        if !header.is_live_within(room) {
            let is_free = header.is_hole_within(room);
            cold();
            return Err(if is_free { Outcome::ALREADY_FREE } else { no_header }.into());
        }
        let size = header.used_size();
        let (end, room) = (at.forward(size), room.wrapping_sub(size));
        let after = if end == recent.at {
            None
        } else {
            match region.header(end) {
                next if next.is_used_within(room) => None,
                next if next.is_hole_within(room) => Some(next.hole_size()),
                _ => {
                    cold();
                    return Err(no_header.into());
                }
            }
        };
        Ok(Live { at, size, is_after_hole: header.is_after_hole(), after, recent })
    }
}

/// Frees the block at `address`, and joins it to the holes beside it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<Outcome, Stop> {
    // SAFETY: the block is checked to be live, and joins only the holes that touch it.
    unsafe {
        let Live { at, size, is_after_hole, after, recent } = live_block::<F, P>(region, address)?;
        let (mut start, mut end) = (at, at.forward(size));
        // With ECC every word is checked before the first change. Without, a late read saves a register.
        if P::ECC && is_after_hole {
            start = region.hole_before(at)?.at;
        }
        if let Some(size) = after {
            unlist::<F, P>(region, Hole { at: end, size })?;
            end = end.forward(size);
        }
        if is_after_hole {
            if !P::ECC {
                start = region.hole_before(at)?.at;
            }
            unlist::<F, P>(region, Hole { at: start, size: start.bytes_to(at) })?;
        }
        region.bury_header(at);
        region.totals().release(size);
        let mut recent = if P::ECC { recent } else { recent_of::<F, P>(region)? };
        if end == recent.at {
            (end, recent.size) = (recent.end(), 0);
        } else if recent.end() == start {
            (start, recent.size) = (recent.at, 0);
        }
        let hole = Hole { at: start, size: start.bytes_to(end) };
        let done = Outcome::freed(size.wrapping_sub(HEADER_BYTES));
        keep_cursor_out_of(region, hole);
        make_recent::<F, P>(region, hole, recent).map_err(|damage| Stop(Some(damage), done))?;
        Ok(done)
    }
}
