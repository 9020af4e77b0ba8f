//! Best fit: a digital search tree with one node for each size. The node is the first hole of its
//! size's list. Holes too small to be a node have a list of their own.
//!
//! A node's place depends only on the leading bits of its key, so the tree needs no balancing, and
//! is never deeper than a key is long. Everything on a node's low side is smaller than everything
//! on its high side, but the node itself may have any size that its place allows.

use super::{BestFit, FitKind, Index, list};
use crate::{
    Protection,
    heap::{
        region::Region,
        span::MIN_BLOCK,
        word::{Checked, Damage, Field, Hole, Placement},
    },
};

const SMALL: u32 = 0;
const TREE: u32 = 1;

/// The size as a floating-point number, so that small sizes differ in their first bits too.
#[inline(always)]
const fn key_of(size: u32) -> u32 {
    let zeros = size.leading_zeros();
    !zeros << 27 | size.wrapping_shl(zeros) << 1 >> 5
}

/// With ECC the word between the two is left out, as repair takes what is there for a header.
#[inline(always)]
fn child<P: Protection>(node: Hole, is_high: bool) -> *mut u32 {
    node.at.word(Field(12 + if P::ECC { 8 } else { 4 } * is_high as isize))
}

/// A walk down the tree.
#[derive(Clone, Copy)]
struct Descent<'l, P, const VERIFIES: bool = false> {
    region: Region<'l, P>,
    /// The word that leads to the next node.
    word: *mut u32,
    steps_left: u32,
}

impl<'l, P: Protection, const VERIFIES: bool> Descent<'l, P, VERIFIES> {
    /// # Safety
    ///
    /// The region is not blank, and has this fit.
    #[inline]
    unsafe fn new(region: Region<'l, P>) -> Self {
        Self { region, word: region.root(TREE), steps_left: u32::BITS + 2 }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn node(&mut self) -> Checked<Option<Hole>> {
        let (region, word) = (self.region, self.word);
        // SAFETY: the word is the root, or a child of a node that is large enough to have one.
        let node = unsafe {
            match region.read_link(word)? {
                0 => return Ok(None),
                link if VERIFIES => region.verified_hole(word, link)?,
                link => region.listed_hole(link)?,
            }
        };
        self.steps_left = self.steps_left.wrapping_sub(1);
        let is_sound = node.size > MIN_BLOCK && self.steps_left > 0;
        if (P::ECC || VERIFIES) && !is_sound { Err(Damage(word)) } else { Ok(Some(node)) }
    }

    /// Goes to the node of `size`, or to where it would be.
    #[inline]
    fn seek(&mut self, size: u32) -> Checked<Option<Hole>> {
        let mut key = key_of(size);
        while let Some(node) = self.node()? {
            if node.size == size {
                return Ok(Some(node));
            }
            (self.word, key) = (child::<P>(node, key >> 31 != 0), key << 1);
        }
        Ok(None)
    }

    /// Shows `visit` each node down one edge of a subtree, and stays at the last.
    #[inline]
    fn edge(&mut self, is_high: bool, mut visit: impl FnMut(Hole)) -> Checked {
        let mut last = self.word;
        while let Some(node) = self.node()? {
            visit(node);
            last = self.word;
            // SAFETY: a node has children.
            let has_that_side = unsafe { self.region.read_link(child::<P>(node, is_high)) }? != 0;
            self.word = child::<P>(node, is_high == has_that_side);
        }
        self.word = last;
        Ok(())
    }
}

/// Puts `heir` where `node` is. An earlier flip in a link stays correctable.
unsafe fn replace<P: Protection>(region: Region<'_, P>, word: *mut u32, node: Hole, heir: Hole) {
    // SAFETY: the caller passes two holes that are large enough, and the word that leads to one.
    unsafe {
        for is_high in [false, true] {
            region.store(child::<P>(heir, is_high), region.load(child::<P>(node, is_high)));
        }
        region.write(heir.at.word(Field::PREV), list::root_link(TREE));
        region.write(word, region.link_to(heir.at));
    }
}

impl Index for BestFit {
    const KIND: FitKind = FitKind::Best;

    #[inline]
    unsafe fn find<P: Protection>(
        region: Region<'_, P>,
        size: u32,
        placement: Option<&Placement>,
    ) -> Checked<Option<(Hole, u32)>> {
        let aligned = |hole| placement.is_none_or(|placement| placement.fits(hole));
        let mut best = None::<Hole>;
        let mut consider = |node: Hole| {
            if node.size >= size && best.is_none_or(|best| node.size < best.size) {
                best = Some(node);
            }
        };
        // SAFETY: the caller's promise is the same, and every hole here is listed.
        unsafe {
            if size == MIN_BLOCK
                && let link @ 1.. = region.read_link(region.root(SMALL))?
            {
                consider(region.listed_hole(link)?);
            } else {
                let (mut descent, mut key, mut larger) =
                    (Descent::<P>::new(region), key_of(size), None);
                while let Some(node) = descent.node()? {
                    consider(node);
                    let high = child::<P>(node, true);
                    if node.size == size {
                        larger = None;
                        break;
                    } else if key >> 31 == 0 && region.read_link(high)? != 0 {
                        larger = Some(Descent { word: high, ..descent });
                    }
                    (descent.word, key) = (child::<P>(node, key >> 31 != 0), key << 1);
                }
                larger.map_or(Ok(()), |mut larger| larger.edge(false, consider))?;
            }
            // The second hole leaves without a change to the tree.
            let Some(first) = best else { return Ok(None) };
            let link = region.read_link(first.at.word(Field::NEXT))?;
            let second = if link != 0 { region.listed_hole(link)? } else { first };
            Ok(Some((if second.size >= size && aligned(second) { second } else { first }, 0)))
        }
    }

    #[inline(never)]
    unsafe fn insert<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same. A hole above the smallest size can be a node.
        unsafe {
            let mut descent = Descent::<P>::new(region);
            let prev = if hole.size == MIN_BLOCK {
                (list::root_link(SMALL), region.root(SMALL))
            } else if let Some(node) = descent.seek(hole.size)? {
                (region.link_to(node.at), node.at.word(Field::NEXT))
            } else {
                region.store(child::<P>(hole, false), 0);
                region.store(child::<P>(hole, true), 0);
                (list::root_link(TREE), descent.word)
            };
            list::insert_after(region, prev, hole).map(drop)
        }
    }

    #[inline(never)]
    unsafe fn remove<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same. With ECC each heir is checked to be large enough.
        unsafe {
            let prev = list::prev_of(region, (region.root(0), TREE + 1), hole)?;
            if prev.0 != list::root_link(TREE) {
                return list::unlink(region, prev, hole).map(drop);
            }
            let mut descent = Descent::<P>::new(region);
            if descent.seek(hole.size)? != Some(hole) {
                return Err(Damage(descent.word));
            }
            let (word, next) = (descent.word, hole.at.word(Field::NEXT));
            if let Some(heir) = (Descent { word: next, ..descent }).node()? {
                region.expect(heir.at.word(Field::PREV), region.encode(region.link_to(hole.at)))?;
                replace(region, word, hole, heir);
                return Ok(());
            }
            // Any leaf below may stand in its place.
            let mut leaf = hole;
            descent.edge(true, |node| leaf = node)?;
            region.store(descent.word, 0);
            if leaf != hole {
                replace(region, word, hole, leaf);
            }
        }
        Ok(())
    }

    unsafe fn largest<P: Protection>(region: Region<'_, P>) -> Checked<Option<Hole>> {
        // SAFETY: the caller's promise is the same.
        unsafe {
            let small = region.read_link(region.root(SMALL))?;
            let mut largest = (small != 0).then(|| region.listed_hole(small)).transpose()?;
            Descent::<P>::new(region).edge(true, |node| {
                largest = largest.filter(|other| other.size > node.size).or(Some(node));
            })?;
            Ok(largest)
        }
    }

    unsafe fn smallest<P: Protection>(region: Region<'_, P>) -> Checked<Option<Hole>> {
        // SAFETY: the caller's promise is the same.
        unsafe {
            if let small @ 1.. = region.read_link(region.root(SMALL))? {
                return region.listed_hole(small).map(Some);
            }
            let mut smallest = None::<Hole>;
            Descent::<P>::new(region).edge(false, |node| {
                smallest = smallest.filter(|other| other.size < node.size).or(Some(node));
            })?;
            Ok(smallest)
        }
    }

    unsafe fn verify_hole<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same. A hole above the smallest size can be a node.
        unsafe {
            if !list::verify(region, hole, |next| next.size == hole.size)? {
                return Ok(());
            } else if hole.size == MIN_BLOCK {
                return list::verify_first(
                    region,
                    (list::root_link(SMALL), region.root(SMALL)),
                    hole,
                );
            }
            let mut descent = Descent::<P, true>::new(region);
            descent.seek(hole.size)?;
            list::verify_first(region, (list::root_link(TREE), descent.word), hole)?;
            // A child in the wrong place is not found by its own key.
            for is_high in [false, true] {
                let word = child::<P>(hole, is_high);
                if let Some(below) = list::verified_next(region, word, list::root_link(TREE))? {
                    let mut descent = Descent::<P, true>::new(region);
                    descent.seek(below.size)?;
                    if descent.word != word {
                        return Err(Damage(word));
                    }
                }
            }
        }
        Ok(())
    }

    unsafe fn verify_root<P: Protection>(region: Region<'_, P>, root: u32) -> Checked<bool> {
        if root > TREE {
            return Ok(false);
        }
        // SAFETY: the caller's promise is the same.
        match unsafe { list::verified_next(region, region.root(root), list::root_link(root)) }? {
            Some(hole) if (hole.size == MIN_BLOCK) != (root == SMALL) => {
                Err(Damage(region.root(root)))
            }
            _ => Ok(true),
        }
    }
}
