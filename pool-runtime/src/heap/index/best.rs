//! Best fit: a digital search tree with one node for each size. The node is the first hole of its
//! size's list. Holes too small to be a node have a list of their own.
//!
//! A node's place depends only on the leading bits of its key, so the tree needs no balancing, and
//! is never deeper than a key is long. Everything on a node's low side is smaller than everything
//! on its high side, but the node itself may have any size that its place allows.

use super::{
    BestFit, FitKind, HoleList, Index,
    list::{self, Predecessor},
};
use crate::{
    Protection,
    heap::{
        block::{Field, Span, Units},
        region::Region,
        word::{HeapWord, Verified},
    },
};

const SMALL: u32 = 0;
const TREE: u32 = 1;

/// The size as a floating-point number, so that small sizes differ in their first bits too.
#[inline]
const fn key_of(size: u32) -> u32 {
    let zeros = size.leading_zeros();
    !zeros << 27 | size.wrapping_shl(zeros) << 1 >> 5
}

/// With ECC the word between the two is left out, as repair takes what is there for a header.
///
/// # Safety
///
/// `node` is a hole above the smallest size.
#[inline]
unsafe fn child<'l, P: Protection>(
    region: Region<'l, P>,
    node: Span,
    is_high: bool,
) -> &'l HeapWord {
    // SAFETY: such a hole has room for two children behind its links.
    unsafe { region.word(node.at, Field(12 + if P::ECC { 8 } else { 4 } * is_high as isize)) }
}

/// A walk down the tree.
#[derive(Clone, Copy)]
struct Descent<'l, P, const VERIFIES: bool = false> {
    region: Region<'l, P>,
    /// The word that leads to the next node: the root, or a child.
    word: &'l HeapWord,
    steps_left: u32,
}

impl<'l, P: Protection, const VERIFIES: bool> Descent<'l, P, VERIFIES> {
    /// # Safety
    ///
    /// The region has this fit.
    #[inline]
    unsafe fn new(region: Region<'l, P>) -> Self {
        // SAFETY: such a region has that root.
        let word = unsafe { Predecessor::root(region, TREE) }.next;
        Self { region, word, steps_left: u32::BITS + 2 }
    }

    /// Every node names the tree's root as its predecessor, wherever it hangs.
    #[inline]
    fn as_predecessor(&self) -> Predecessor<'l> {
        Predecessor { link_bits: self.region.encode(!TREE), next: self.word }
    }

    /// The next node. It is large enough to have children.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn node(&mut self) -> Verified<Option<Span>> {
        let (region, word) = (self.region, self.word);
        let node = match word.get() {
            0 => return Ok(None),
            _ if VERIFIES => list::verified_target(region, word)?,
            // SAFETY: a link in the tree leads to a listed hole (4).
            _ => unsafe { region.hole_at(region.follow(word)?) }?,
        };
        self.steps_left = self.steps_left.wrapping_sub(1);
        let is_sound = node.size > Units::<P>::MIN_BLOCK && self.steps_left > 0;
        word.require(is_sound || !(P::ECC || VERIFIES))?;
        // In a large region a wrong link can lead to data that passes for a header.
        // SAFETY: a hole has room for links.
        let back = unsafe { region.word(node.at, Field::PREV) };
        back.require(back.get() == region.encode(!TREE) || !(P::ECC || VERIFIES))?;
        Ok(Some(node))
    }

    /// Goes to the node of `size`, or to where it would be.
    #[inline]
    fn seek(&mut self, size: u32) -> Verified<Option<Span>> {
        let mut key = key_of(size);
        while let Some(node) = self.node()? {
            if node.size == size {
                return Ok(Some(node));
            }
            // SAFETY: it is a node.
            (self.word, key) = (unsafe { child(self.region, node, key >> 31 != 0) }, key << 1);
        }
        Ok(None)
    }

    /// Shows `visit` each node down one edge of a subtree, and stays at the last.
    #[inline]
    fn edge(&mut self, is_high: bool, mut visit: impl FnMut(Span)) -> Verified {
        let (region, mut last) = (self.region, self.word);
        while let Some(node) = self.node()? {
            visit(node);
            last = self.word;
            // SAFETY: it is a node.
            unsafe {
                let has_that_side = region.follow_any(child(region, node, is_high))?.is_some();
                self.word = child(region, node, is_high == has_that_side);
            }
        }
        self.word = last;
        Ok(())
    }
}

/// Puts `heir` where `node` hangs. A flip in a child's link moves with it, and stays correctable.
///
/// # Safety
///
/// Both are holes above the smallest size.
unsafe fn replace<P: Protection>(
    region: Region<'_, P>,
    parent: Predecessor<'_>,
    node: Span,
    heir: Span,
) {
    // SAFETY: both have room for links and children.
    unsafe {
        for is_high in [false, true] {
            child(region, heir, is_high).set(child(region, node, is_high).get());
        }
        region.word(heir.at, Field::PREV).set(parent.link_bits);
    }
    parent.next.set(region.link_bits(heir.at));
}

/// The first of the holes that are too small to be a node.
#[inline]
unsafe fn first_small<P: Protection, const VERIFIES: bool>(
    region: Region<'_, P>,
) -> Verified<Option<Span>> {
    // SAFETY: a region of this fit has that root.
    unsafe {
        let root = Predecessor::root(region, SMALL);
        if VERIFIES {
            list::verified_next(region, root)
        } else {
            list::hole_behind(region, root.next)
        }
    }
}

/// The first hole of the least size from `size` on.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn tightest<P: Protection, const VERIFIES: bool>(
    region: Region<'_, P>,
    size: u32,
) -> Verified<Option<Span>> {
    let mut best = None::<Span>;
    let mut consider = |node: Span| {
        if node.size >= size && best.is_none_or(|best| node.size < best.size) {
            best = Some(node);
        }
    };
    // SAFETY: the region has this fit, and every hole here is listed.
    unsafe {
        if size == Units::<P>::MIN_BLOCK
            && let Some(small) = first_small::<P, VERIFIES>(region)?
        {
            consider(small);
        } else {
            let (mut descent, mut key, mut larger) =
                (Descent::<P, VERIFIES>::new(region), key_of(size), None);
            while let Some(node) = descent.node()? {
                consider(node);
                let high = child(region, node, true);
                if node.size == size {
                    larger = None;
                    break;
                } else if key >> 31 == 0 && region.follow_any(high)?.is_some() {
                    larger = Some(Descent { word: high, ..descent });
                }
                (descent.word, key) = (child(region, node, key >> 31 != 0), key << 1);
            }
            larger.map_or(Ok(()), |mut larger| larger.edge(false, consider))?;
        }
    }
    Ok(best)
}

impl Index for BestFit {
    const KIND: FitKind = FitKind::Best;

    #[inline]
    unsafe fn find<P: Protection>(
        region: Region<'_, P>,
        size: u32,
        is_suitable: impl Fn(Span) -> bool,
    ) -> Verified<Option<(Span, u32)>> {
        // SAFETY: the region has this fit, and both holes are listed.
        unsafe {
            let Some(first) = tightest::<P, false>(region, size)? else { return Ok(None) };
            // The second hole leaves without a change to the tree.
            let second = list::hole_behind(region, region.word(first.at, Field::NEXT))?;
            Ok(Some((second.filter(|&it| it.size >= size && is_suitable(it)).unwrap_or(first), 0)))
        }
    }

    #[inline(never)]
    unsafe fn insert<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the region has this fit. A hole above the smallest size can be a node.
        unsafe {
            let mut descent = Descent::<P>::new(region);
            let prev = if hole.size <= Units::<P>::MIN_BLOCK {
                Predecessor::root(region, SMALL)
            } else if let Some(node) = descent.seek(hole.size)? {
                Predecessor::hole(region, node.at)
            } else {
                child(region, hole, false).set(0);
                child(region, hole, true).set(0);
                descent.as_predecessor()
            };
            list::insert_after(region, prev, hole).map(drop)
        }
    }

    #[inline(never)]
    unsafe fn remove<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the hole is listed. It and each heir come from a descent, so they can be nodes.
        unsafe {
            let (prev, root) = list::predecessor(region, hole)?;
            if root != Some(TREE) {
                return list::unlink(region, prev, hole).map(drop);
            }
            let mut descent = Descent::<P>::new(region);
            let found = descent.seek(hole.size)?;
            descent.word.require(found == Some(hole))?;
            let (parent, next) = (descent.as_predecessor(), region.word(hole.at, Field::NEXT));
            if let Some(heir) = list::hole_behind(region, next)? {
                next.require(!P::ECC || heir.size == hole.size)?;
                region.expect(region.word(heir.at, Field::PREV), region.link_bits(hole.at))?;
                replace(region, parent, hole, heir);
                return Ok(());
            }
            // Any leaf below may stand in its place.
            let mut leaf = hole;
            descent.edge(true, |node| leaf = node)?;
            descent.word.set(0);
            if leaf != hole {
                replace(region, parent, hole, leaf);
            }
        }
        Ok(())
    }

    unsafe fn list_for<P: Protection>(region: Region<'_, P>, size: u32) -> Option<&HeapWord> {
        // SAFETY: the region has this fit.
        unsafe {
            if size <= Units::<P>::MIN_BLOCK {
                return Some(Predecessor::root(region, SMALL).next);
            }
            // A descent that stops at a damaged node may have reached the right one.
            let mut descent = Descent::<P>::new(region);
            let _ = descent.seek(size);
            Some(descent.word)
        }
    }

    unsafe fn list_from<P: Protection, const VERIFIES: bool>(
        region: Region<'_, P>,
        size: u32,
    ) -> Verified<Option<HoleList>> {
        // SAFETY: the region has this fit.
        let first = unsafe { tightest::<P, VERIFIES>(region, size) }?;
        Ok(first.map(|first| HoleList { first, next_size: first.size + Units::<P>::GRANULE }))
    }

    unsafe fn largest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        // SAFETY: the region has this fit.
        let (mut largest, mut descent) =
            unsafe { (first_small::<P, true>(region)?, Descent::<P, true>::new(region)) };
        descent.edge(true, |node| largest = Some(largest.map_or(node, |it| node.or_larger(it))))?;
        Ok(largest)
    }

    unsafe fn smallest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        // SAFETY: the region has this fit.
        Ok(unsafe { Self::list_from::<P, true>(region, Units::<P>::MIN_BLOCK) }?
            .map(|list| list.first))
    }

    unsafe fn verify_hole<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the region has this fit. A hole above the smallest size can be a node.
        unsafe {
            if !list::verify(region, hole, |next| next.size == hole.size)? {
                return Ok(());
            } else if hole.size == Units::<P>::MIN_BLOCK {
                return list::verify_first(region, Predecessor::root(region, SMALL), hole);
            }
            let mut descent = Descent::<P, true>::new(region);
            descent.seek(hole.size)?;
            list::verify_first(region, descent.as_predecessor(), hole)?;
            // A child in the wrong place is not found by its own key.
            for is_high in [false, true] {
                let parent = Descent { word: child(region, hole, is_high), ..descent };
                if let Some(below) = list::verified_next(region, parent.as_predecessor())? {
                    let mut search = Descent::<P, true>::new(region);
                    search.seek(below.size)?;
                    parent.word.require(core::ptr::eq(search.word, parent.word))?;
                }
            }
        }
        Ok(())
    }

    unsafe fn verify_root<P: Protection>(region: Region<'_, P>, number: u32) -> Verified {
        // SAFETY: the root exists.
        let root = unsafe { Predecessor::root(region, number) };
        let belongs = |hole: Span| (hole.size == Units::<P>::MIN_BLOCK) == (number == SMALL);
        root.next.require(list::verified_next(region, root)?.is_none_or(belongs))
    }
}
