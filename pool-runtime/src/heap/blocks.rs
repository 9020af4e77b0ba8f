//! Taking, freeing and resizing blocks in one region, under any fit.
//!
//! The sizes in the headers are the truth, and all else can be rebuilt from them. Each call changes
//! the index first and the headers last. So one that stops has left that truth as it was, and can
//! run again after a repair. Every `unsafe fn` here asks for a region of the fit `F`.

use core::ptr::NonNull;

use super::{
    index::Index,
    mend::mend,
    region::{NOWHERE, Region},
    span::{Control, HEADER_BYTES, MIN_BLOCK, gap},
    word::{Block, Checked, Damage, Field, Header, Hole},
};
use crate::Protection;

/// Why a call did nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    /// No hole of this region is large enough.
    Full,
    /// Try again: a word was repaired, or the hole that was found is not aligned.
    Again,
    /// No block of this region could start there.
    Outside,
    /// The word in front of the pointer, at this link, is no header, or is a damaged one.
    OwnHeader(u32),
    /// The same, for the header that the block leads to.
    NextHeader(u32),
    /// The block lies behind the fence, where nothing is freed any more.
    Fenced,
    NotABlock,
    AlreadyFree,
}

#[derive(Clone, Copy)]
pub(super) enum Stop {
    Miss(Miss),
    Damage(Damage),
}

impl From<Damage> for Stop {
    #[inline(always)]
    fn from(damage: Damage) -> Self {
        Self::Damage(damage)
    }
}

/// Runs a step that follows another change, where it is too late for the call to start again.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn insist<P: Protection, T>(
    region: Region<'_, P>,
    step: impl Fn() -> Checked<T>,
) -> Checked<T> {
    loop {
        match (step(), region.coded()) {
            // SAFETY: the step named one of the region's words.
            (Err(damage), Some(region)) if unsafe { mend(region, damage) }.is_some() => {}
            (outcome, _) => return outcome,
        }
    }
}

/// Makes a free stretch a listed hole.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn list<F: Index, P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
    // SAFETY: the stretch is free, and a used block follows it.
    unsafe {
        insist(
            region,
            #[cfg_attr(not(debug_assertions), inline(always))]
            || F::insert(region, hole),
        )?;
        region.write_size(hole.end().word(Field::FOOTER), hole.size);
        region.set_header(hole.at, Header::hole(hole.size));
        region.turn_after_hole(hole.end(), true);
    }
    Ok(())
}

/// Makes a listed hole a free stretch that is nowhere on record.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn unlist<F: Index, P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
    // SAFETY: the hole is listed.
    unsafe {
        F::remove(region, hole)?;
        region.turn_after_hole(hole.end(), false);
        region.erase_footer(hole);
    }
    Ok(())
}

#[inline(never)]
unsafe fn list_out_of_line<F: Index, P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
    // SAFETY: the caller's promise is the same.
    unsafe { list::<F, P>(region, hole) }
}

/// Puts on record the hole that a call leaves. Any recent hole was listed or merged before.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn keep<F: Index, P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
    // SAFETY: the stretch is free, and a used block follows it.
    unsafe {
        if !F::HAS_RECENT {
            return list_out_of_line::<F, P>(region, hole);
        } else if P::ECC {
            region.set_header(hole.at, Header::hole(hole.size));
        }
        region.set_recent(hole);
    }
    Ok(())
}

/// As `keep`, where `recent` may still be a hole.
#[inline(never)]
pub(super) unsafe fn displace<F: Index, P: Protection>(
    region: Region<'_, P>,
    recent: Hole,
    hole: Hole,
) -> Checked {
    // SAFETY: both stretches are free.
    unsafe {
        if recent.size != 0 {
            list_out_of_line::<F, P>(region, recent)?;
        }
        keep::<F, P>(region, hole)
    }
}

/// Makes a blank region's control words those of one with no hole.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn mark_open<P: Protection>(region: Region<'_, P>) {
    // SAFETY: these are control words.
    unsafe {
        region.write(region.control(Control::RecentStart), NOWHERE);
        if P::ECC {
            region.write(region.control(Control::FenceEnd), NOWHERE);
        }
    }
}

/// The recent hole. A blank region is made one hole first, if that would be large enough.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn open<F: Index, P: Protection>(region: Region<'_, P>, size: u32) -> Result<Hole, Stop> {
    if let Some(recent) = region.recent(F::HAS_RECENT)? {
        return Ok(recent);
    } else if size > region.span.capacity {
        return Err(Stop::Miss(Miss::Full));
    } else if P::ECC && region.is_alone() {
        region.totals().expect_blank()?;
    }
    // SAFETY: no block of a blank region is live.
    unsafe {
        mark_open(region);
        region.set_header(region.sentinel(), Header::used(0, false));
        region.totals().release(0, 0, 1);
        keep::<F, P>(region, region.whole())?;
    }
    Ok(if F::HAS_RECENT { region.whole() } else { region.no_hole() })
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn payload_of(at: Block) -> NonNull<u8> {
    // SAFETY: a block is inside its region, so past address 0.
    unsafe { NonNull::new_unchecked(at.payload()) }
}

/// Takes a block of `size`, which is from `block_size`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn allocate<F: Index, P: Protection>(
    region: Region<'_, P>,
    size: u32,
) -> Result<NonNull<u8>, Stop> {
    // SAFETY: the block is cut from the front of a hole that is large enough.
    unsafe {
        let recent = open::<F, P>(region, size)?;
        let listed = F::find(region, size, |_| true)?;
        let slack = region.totals().slack()?;
        let hole = match listed {
            // Cutting the recent hole when a tighter one would do fragments the heap.
            Some(hole) if recent.size < size || hole.size < recent.size => {
                unlist::<F, P>(region, hole)?;
                if recent.size != 0 && hole.size.wrapping_sub(size) >= MIN_BLOCK {
                    list::<F, P>(region, recent)?;
                }
                hole
            }
            _ if recent.size < size => return Err(Stop::Miss(Miss::Full)),
            _ if recent.size.wrapping_sub(size) < MIN_BLOCK => {
                region.set_recent(region.no_hole());
                recent
            }
            _ => recent,
        };
        let rest = Hole { at: hole.at.forward(size), size: hole.size.wrapping_sub(size) };
        let (size, holes) = if rest.size < MIN_BLOCK {
            (hole.size, -1)
        } else {
            keep::<F, P>(region, rest).map(|()| (size, 0))?
        };
        region.set_header(hole.at, Header::used(size, false));
        region.totals().acquire(slack, size.cast_signed(), 1, holes);
        Ok(payload_of(hole.at))
    }
}

/// A live block, and what follows it.
#[derive(Clone, Copy)]
struct Live {
    at: Block,
    size: u32,
    is_after_hole: bool,
    /// The size of the listed hole behind it, or 0.
    next_hole: u32,
    recent: Hole,
}

/// Checks that `address` is a live block's, by its header and the next.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn live<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<Live, Stop> {
    let miss = |miss| Err(Stop::Miss(miss));
    let no_header =
        |miss: fn(u32) -> Miss, at| if P::ECC { miss(region.link_to(at)) } else { Miss::NotABlock };
    let Some(at) = region.block_of(address) else { return miss(Miss::Outside) };
    // A blank region may hold anything, even the headers of the last boot.
    let Some(recent) = region.recent(F::HAS_RECENT)? else { return miss(Miss::AlreadyFree) };
    // SAFETY: each word is in the region, as the first header is checked to keep the second there.
    unsafe {
        if P::ECC
            && region.load(region.control(Control::FenceEnd)) != region.encode(NOWHERE)
            && region.fence()?.contains(&at)
        {
            return miss(Miss::Fenced);
        }
        let (header, room) = (region.header(at), region.room(at));
        let size = header.used_size();
        if !header.without_flag().is_used_within(room) || size == 0 {
            return miss(if header.is_hole_within(room) {
                Miss::AlreadyFree
            } else {
                no_header(Miss::OwnHeader, at)
            });
        }
        let (end, room, mut next_hole) = (at.forward(size), room.wrapping_sub(size), 0);
        if end != recent.at {
            let next = region.header(end);
            if !next.is_used_within(room) {
                if !next.is_hole_within(room) {
                    return miss(no_header(Miss::NextHeader, end));
                }
                next_hole = next.hole_size();
            }
        }
        Ok(Live { at, size, is_after_hole: header.is_after_hole(), next_hole, recent })
    }
}

/// Keeps the scrubber on a block when the one that it was about to check is swallowed. It moves on
/// past the new block, as going back would let short-lived blocks hold it up for ever.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn keep_cursor_out_of<P: Protection>(region: Region<'_, P>, stretch: Hole) {
    let word = region.control(Control::Cursor);
    // SAFETY: with ECC it is a control word. A damaged cursor is never followed.
    unsafe {
        if P::ECC && region.load(word) != 0 {
            let (cursor, end) = (region.decode(region.load(word)), region.link_to(stretch.end()));
            if region.link_to(stretch.at) < cursor && cursor < end {
                region.write(word, end);
            }
        }
    }
}

/// Returns the bytes that the block could hold.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<u32, Stop> {
    // SAFETY: the caller gives the block up, and it merges only with the holes that touch it.
    unsafe {
        let Live { at, size, is_after_hole, next_hole, mut recent } =
            live::<F, P>(region, address)?;
        let (mut hole, mut holes) = (Hole { at, size }, 1);
        if hole.end() == recent.at {
            (hole.size, recent.size, holes) = (size.wrapping_add(recent.size), 0, 0);
        } else if next_hole != 0 {
            unlist::<F, P>(region, Hole { at: hole.end(), size: next_hole })?;
            (hole.size, holes) = (size.wrapping_add(next_hole), 0);
        }
        let before = if is_after_hole {
            let before = insist(
                region,
                #[cfg_attr(not(debug_assertions), inline(always))]
                || {
                    let before = region.hole_before(at)?;
                    F::remove(region, before)?;
                    Ok(before)
                },
            )?;
            region.erase_footer(before);
            before.size
        } else if recent.end() == at {
            core::mem::take(&mut recent.size)
        } else {
            0
        };
        if before != 0 {
            (hole, holes) =
                (Hole { at: at.back(before), size: hole.size.wrapping_add(before) }, holes - 1);
        }
        if recent.size != 0 {
            list::<F, P>(region, recent)?;
        }
        keep::<F, P>(region, hole)?;
        if before != 0 || (F::HAS_RECENT && !P::ECC) {
            // The header stays behind inside the hole, where it must refuse a second free.
            region.set_header(at, Header::hole(MIN_BLOCK));
        }
        keep_cursor_out_of(region, hole);
        region.totals().release(size, -1, holes);
        Ok(size.wrapping_sub(HEADER_BYTES))
    }
}

/// Free bytes that a slower call has gathered, to cut a block from.
struct Stretch<'l, F, P> {
    region: Region<'l, P>,
    whole: Hole,
    /// The recent hole, unless it was gathered.
    recent: Hole,
    /// How the count of holes has changed.
    holes: i32,
    fit: core::marker::PhantomData<F>,
}

impl<'l, F: Index, P: Protection> Stretch<'l, F, P> {
    #[inline(always)]
    fn new(region: Region<'l, P>, whole: Hole, recent: Hole) -> Self {
        Self { region, whole, recent, holes: 0, fit: core::marker::PhantomData }
    }

    /// Takes a hole in the stretch, if it has a size, off the record.
    #[inline(never)]
    unsafe fn gather(&mut self, hole: Hole) -> Checked {
        let region = self.region;
        if hole.size == 0 {
            return Ok(());
        } else if hole.at == self.recent.at {
            self.recent = region.no_hole();
        } else {
            // SAFETY: a hole that is not recent is listed.
            unsafe { insist(region, || unlist::<F, P>(region, hole)) }?;
        }
        self.holes = self.holes.wrapping_sub(1);
        Ok(())
    }

    /// Makes a block of at least `size`, `front` bytes in, and holes of the rest. Returns its size.
    #[inline(never)]
    unsafe fn cut(&mut self, front: u32, mut size: u32, mut is_after_hole: bool) -> Checked<u32> {
        let (region, at) = (self.region, self.whole.at.forward(front));
        let rest = Hole {
            at: at.forward(size),
            size: self.whole.size.wrapping_sub(front).wrapping_sub(size),
        };
        // SAFETY: the caller keeps the block inside the stretch, and leaves room for a hole in front.
        unsafe {
            if rest.size >= MIN_BLOCK {
                displace::<F, P>(region, self.recent, rest)?;
                is_after_hole |= self.recent.end() == at;
                self.holes = self.holes.wrapping_add(1);
            } else {
                size = size.wrapping_add(rest.size);
                if F::HAS_RECENT {
                    region.set_recent(self.recent);
                }
            }
            region.set_header(at, Header::used(size, is_after_hole));
            if front != 0 {
                list_out_of_line::<F, P>(region, Hole { at: self.whole.at, size: front })?;
                self.holes = self.holes.wrapping_add(1);
            }
            keep_cursor_out_of(region, self.whole);
        }
        Ok(size)
    }
}

/// As `allocate`, for any alignment. It tries the recent hole, and the index's choice for
/// `at_least`, which starts at `size` and rises with each `Again`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn allocate_aligned<F: Index, P: Protection>(
    region: Region<'_, P>,
    size: u32,
    align: usize,
    at_least: &mut u32,
) -> Result<NonNull<u8>, Stop> {
    let fits = |hole: Hole| {
        gap(hole.at.address(), align).saturating_add(size as usize) <= hole.size as usize
    };
    // SAFETY: the block is cut from a hole that it fits.
    unsafe {
        let recent = open::<F, P>(region, size)?;
        let hole = match F::find(region, *at_least, fits)? {
            listed if fits(recent) && listed.is_none_or(|hole| hole.size >= recent.size) => recent,
            Some(hole) if fits(hole) => hole,
            Some(hole) => {
                *at_least = hole.size.wrapping_add(Region::<P>::GRANULE);
                return Err(Stop::Miss(Miss::Again));
            }
            None => return Err(Stop::Miss(Miss::Full)),
        };
        let (slack, front) = (region.totals().slack()?, gap(hole.at.address(), align) as u32);
        let mut stretch = Stretch::<F, P>::new(region, hole, recent);
        stretch.gather(hole)?;
        let size = stretch.cut(front, size, false)?;
        region.totals().acquire(slack, size.cast_signed(), 1, stretch.holes);
        Ok(payload_of(hole.at.forward(front)))
    }
}

/// A live block, after an attempt to resize it among its neighbours.
#[derive(Clone, Copy)]
pub(crate) struct Resized {
    /// Where its bytes are.
    pub(crate) old: NonNull<u8>,
    /// How many it could hold.
    pub(crate) old_capacity: usize,
    /// Where it starts now, if it was resized. If that is lower, the bytes must be moved there.
    pub(crate) new: Option<NonNull<u8>>,
}

/// Makes the block `wanted` long, with the hole behind it and, failing that, the one in front too.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn resize<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
    mut wanted: u32,
    align: usize,
) -> Result<Resized, Stop> {
    // SAFETY: the block grows only over the holes that touch it, and no word is written to the bytes
    // that it keeps.
    unsafe {
        let Live { at, size, mut is_after_hole, next_hole, recent } =
            live::<F, P>(region, address)?;
        let mut resized = Resized {
            old: payload_of(at),
            old_capacity: size.wrapping_sub(HEADER_BYTES) as usize,
            new: None,
        };
        let end = at.forward(size);
        let after = if end == recent.at { recent } else { Hole { at: end, size: next_hole } };
        let (mut before, mut front, room) =
            (Hole { at, size: 0 }, 0, size.wrapping_add(after.size));
        if address & align.wrapping_sub(1) != 0 {
            return Ok(resized);
        } else if wanted > room {
            if is_after_hole {
                before = region.hole_before(at)?;
            } else if recent.end() == at {
                before = recent;
            }
            // It moves no further than it must, so that its old bytes stay inside it.
            let distance = (wanted.wrapping_sub(room) as usize).saturating_add(align - 1)
                & align.wrapping_neg();
            let Some(left) = (before.size as usize).checked_sub(distance) else {
                return Ok(resized);
            };
            front = left as u32;
            if front < MIN_BLOCK && front != 0 {
                if align > Region::<P>::GRANULE as usize {
                    return Ok(resized);
                }
                front = 0;
            }
            (wanted, is_after_hole) = (before.size.wrapping_sub(front).wrapping_add(room), false);
        }
        let slack = region.totals().slack()?;
        let whole = Hole { at: before.at, size: before.size.wrapping_add(room) };
        let mut stretch = Stretch::<F, P>::new(region, whole, recent);
        stretch.gather(after)?;
        stretch.gather(before)?;
        let new_size = stretch.cut(front, wanted, is_after_hole)?;
        if before.size != 0 {
            region.set_header(at, Header::hole(MIN_BLOCK));
        }
        region.totals().acquire(slack, new_size.wrapping_sub(size).cast_signed(), 0, stretch.holes);
        resized.new = Some(payload_of(before.at.forward(front)));
        Ok(resized)
    }
}
