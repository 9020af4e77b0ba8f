//! Taking and freeing a block in one region, under any fit.
//!
//! The sizes in the headers are the truth, and all else can be rebuilt from them. A call checks its
//! words before it changes that truth. So one that stops has done nothing and can run again, or is
//! done and needs only a rebuild. Every `unsafe fn` here asks for a region of the fit `F`.

use super::{
    holes::{Recent, keep_cursor_out_of, list, make_recent, mark_unlisted, recent_of, unlist},
    index::Index,
    outcome::Outcome,
    region::Region,
    span::MIN_BLOCK,
    word::{Block, Checked, Damage, Header, Hole},
};
use crate::{Protection, hint::cold};

/// A recent hole with less than this to spare is taken without a search for a tighter one.
const CLOSE_FIT: u32 = 64;

/// Keeps a branch from being turned into conditional moves, which take more instructions here and
/// keep both sides' values in registers. It is no instruction itself.
#[inline(always)]
fn keep_branch() {
    core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
}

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
        if P::ECC {
            region.totals().check_slack()?;
        }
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
                    open(region, size as usize)?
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
        region.totals().acquire(size);
        Ok(Outcome(at.payload()))
    }
}

/// The last resort of a request that no hole suits: all of a blank region, if that has `size` bytes.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn open<P: Protection>(region: Region<'_, P>, size: usize) -> Result<Hole, Stop> {
    #[cold]
    #[inline(never)]
    unsafe fn try_open<P: Protection>(region: Region<'_, P>, size: usize) -> Checked<Outcome> {
        if size > region.whole().size as usize {
            return Ok(Outcome::ELSEWHERE);
        } else if !region.is_blank()? {
            return Ok(Outcome::FULL);
        } else if P::ECC && region.is_alone() {
            region.totals().expect_no_blocks()?;
        }
        // SAFETY: the region is blank, so nothing in it is in use.
        unsafe {
            region.mark_open();
            region.set_header(region.sentinel(), Header::used(0, false));
        }
        Ok(Outcome::AGAIN)
    }
    // SAFETY: the caller's promise is the same.
    match unsafe { try_open(region, size) }? {
        Outcome::AGAIN => Ok(region.whole()),
        outcome => Err(outcome.into()),
    }
}

/// A block that its own header and the next show to be live.
pub(super) struct Live {
    pub(super) at: Block,
    pub(super) size: u32,
    pub(super) is_after_hole: bool,
    /// The size of the listed hole behind it, or 0.
    pub(super) after: u32,
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn live_block<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
    recent: Recent,
) -> Result<Live, Stop> {
    let Some((at, room)) = region.block_and_granules_of(address) else {
        let is_inside = region.span.holds(P::ECC, address);
        cold();
        return Err(if is_inside { Outcome::NOT_A_BLOCK } else { Outcome::ELSEWHERE }.into());
    };
    let recent = recent.hole::<F, P>(region)?;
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
        let header = region.header(at);
        if header.later_granules() >= room {
            let is_free = header.hole_granules() <= room;
            cold();
            return Err(if is_free { Outcome::ALREADY_FREE } else { no_header }.into());
        }
        let size = header.used_size();
        let (end, too_many) = (at.forward(size), room.wrapping_sub(header.later_granules()));
        let after = if end == recent.at {
            0
        } else {
            match region.header(end) {
                next if next.used_granules() < too_many => 0,
                next if next.hole_granules() < too_many => next.hole_size(),
                _ => {
                    cold();
                    return Err(no_header.into());
                }
            }
        };
        Ok(Live { at, size, is_after_hole: header.is_after_hole(), after })
    }
}

/// Takes a live block off the record.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn give_up<P: Protection>(region: Region<'_, P>, at: Block, size: u32) {
    // SAFETY: the caller passes a live block.
    unsafe { region.bury_header(at) };
    region.totals().release(size);
}

/// Frees the block at `address`, and joins it to the holes beside it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<Outcome, Stop> {
    // SAFETY: the block is checked to be live, and joins only the holes that touch it.
    unsafe {
        let recent = Recent::check::<F, P>(region)?;
        let Live { at, size, is_after_hole, after } = live_block::<F, P>(region, address, recent)?;
        let (mut start, mut end) = (at, at.forward(size));
        // With ECC the header changes once no step can stop the call. Without, none ever does, and
        // changing it first saves registers.
        if !P::ECC {
            give_up(region, at, size);
        }
        if is_after_hole {
            let before = region.hole_before(at)?;
            if !P::ECC {
                // Unlisting takes the flag off the buried header.
                region.turn_after_hole(at, true);
            }
            unlist::<F, P>(region, before)?;
            start = before.at;
        }
        if after != 0 {
            unlist::<F, P>(region, Hole { at: end, size: after })?;
            end = end.forward(after);
        }
        if P::ECC {
            give_up(region, at, size);
        }
        let mut displaced = recent.hole::<F, P>(region)?;
        if end == displaced.at {
            keep_branch();
            (end, displaced.size) = (displaced.end(), 0);
        } else if displaced.end() == start {
            keep_branch();
            (start, displaced.size) = (displaced.at, 0);
        }
        let hole = Hole { at: start, size: start.bytes_to(end) };
        let done = Outcome::freed(size);
        keep_cursor_out_of(region, hole);
        make_recent::<F, P>(region, hole, displaced).map_err(|damage| Stop(Some(damage), done))?;
        Ok(done)
    }
}
