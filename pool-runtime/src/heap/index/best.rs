//! Best fit: an AVL tree with one node for each size. The node is the first hole of its size's
//! list. Holes too small to be a node have a list each.
//!
//! ```text
//! index words   | tree | holes of 16 bytes | holes of 24 bytes |
//! ```

use super::list;
use crate::{
    code::{Checked, Protection, Word},
    heap::{
        region::{Field, Hole, Region},
        span::MIN_BLOCK,
    },
};

pub(super) const WORDS: u32 = 3;

/// A header, five fields and a footer, rounded up.
const MIN_NODE: u32 = 32;
/// 1 GiB holds under 16,400 different sizes, and an AVL tree of that many is at most 19 high.
const MAX_HEIGHT: u32 = 20;

/// A link to a subtree: a node's child, or the root if `node` is 0.
#[derive(Clone, Copy)]
struct Edge {
    node: u32,
    side: Field,
}

const ROOT: Edge = Edge { node: 0, side: Field::Smaller };

/// The edges from the root down to where the tree changes.
type Path = heapless::Vec<Edge, { MAX_HEIGHT as usize + 1 }>;

const fn opposite(side: Field) -> Field {
    if matches!(side, Field::Smaller) { Field::Larger } else { Field::Smaller }
}

struct Tree<'r, 'a, P: Protection>(&'r Region<'a, P>);

impl<'a, P: Protection> Tree<'_, 'a, P> {
    fn small_list(&self, size: u32) -> &'a Word<P> {
        self.0.index_word(1 + (size - MIN_BLOCK) / 8)
    }

    #[inline(always)]
    fn follow(&self, Edge { node, side }: Edge) -> Checked<u32> {
        let to =
            if node == 0 { self.0.root(self.0.index_word(0))? } else { self.0.link(node, side)? };
        if P::ECC && to > self.0.end() - MIN_NODE { Err(self.0.damaged(to)) } else { Ok(to) }
    }

    #[inline(always)]
    fn child(&self, node: u32, side: Field) -> Checked<u32> {
        if P::ECC && node == 0 {
            return Err(self.0.damaged_word(self.0.index_word(0)));
        }
        self.follow(Edge { node, side })
    }

    #[inline(always)]
    fn attach(&self, Edge { node, side }: Edge, to: u32) {
        if node == 0 {
            self.0.set_root(self.0.index_word(0), to)
        } else {
            self.0.set_link(node, side, to)
        }
    }

    #[inline(always)]
    fn height(&self, node: u32) -> Checked<u32> {
        if node == 0 { Ok(0) } else { self.0.number(node, Field::Height, MAX_HEIGHT) }
    }

    fn child_heights(&self, node: u32) -> Checked<(u32, u32)> {
        let height = |side| self.height(self.child(node, side)?);
        Ok((height(Field::Smaller)?, height(Field::Larger)?))
    }

    fn update_height(&self, node: u32) -> Checked {
        let (smaller, larger) = self.child_heights(node)?;
        self.0.set_number(node, Field::Height, smaller.max(larger) + 1);
        Ok(())
    }

    /// Lifts the child on `side` above `node`, and returns it.
    fn rotate(&self, node: u32, side: Field) -> Checked<u32> {
        let lifted = self.child(node, side)?;
        self.0.set_link(node, side, self.child(lifted, opposite(side))?);
        self.0.set_link(lifted, opposite(side), node);
        self.update_height(node)?;
        self.update_height(lifted)?;
        Ok(lifted)
    }

    /// Restores heights and balance up the path, as far as anything changes.
    fn rebalance(&self, path: &[Edge]) -> Checked {
        for &edge in path.iter().rev() {
            let node = self.follow(edge)?;
            let (smaller, larger) = self.child_heights(node)?;
            if smaller.abs_diff(larger) < 2 {
                if self.height(node)? == smaller.max(larger) + 1 {
                    break;
                }
                self.0.set_number(node, Field::Height, smaller.max(larger) + 1);
                continue;
            }
            let side = if smaller > larger { Field::Smaller } else { Field::Larger };
            let heavy = self.child(node, side)?;
            let (smaller, larger) = self.child_heights(heavy)?;
            if if side == Field::Smaller { larger > smaller } else { smaller > larger } {
                self.0.set_link(node, side, self.rotate(heavy, opposite(side))?);
            }
            self.attach(edge, self.rotate(node, side)?);
        }
        Ok(())
    }

    fn extend(&self, path: &mut Path, edge: Edge) -> Checked {
        path.push(edge).map_err(|_| self.0.damaged_word(self.0.index_word(0)))
    }

    /// The edge to the node of `size`, and that node or 0. `path` gets the edges above it.
    fn descend(&self, size: u32, path: &mut Path) -> Checked<(Edge, u32)> {
        let mut edge = ROOT;
        loop {
            let node = self.follow(edge)?;
            let found = if node == 0 { size } else { self.0.hole_size(node)? };
            if found == size {
                return Ok((edge, node));
            }
            self.extend(path, edge)?;
            edge = Edge { node, side: if size < found { Field::Smaller } else { Field::Larger } };
        }
    }

    /// Puts `heir` where `node` is in the tree.
    fn replace(&self, edge: Edge, node: u32, heir: u32) -> Checked {
        if P::ECC && heir > self.0.end() - MIN_NODE {
            return Err(self.0.damaged(heir));
        }
        for side in [Field::Smaller, Field::Larger] {
            self.0.set_link(heir, side, self.child(node, side)?);
        }
        self.0.set_number(heir, Field::Height, self.height(node)?);
        self.attach(edge, heir);
        Ok(())
    }

    fn delete(&self, edge: Edge, node: u32, path: &mut Path) -> Checked {
        let (smaller, larger) =
            (self.child(node, Field::Smaller)?, self.child(node, Field::Larger)?);
        if smaller == 0 || larger == 0 {
            self.attach(edge, smaller | larger);
            return self.rebalance(path);
        }
        self.extend(path, edge)?;
        let below = path.len();
        let (mut to_heir, mut heir) = (Edge { node, side: Field::Larger }, larger);
        while let next @ 1.. = self.child(heir, Field::Smaller)? {
            self.extend(path, to_heir)?;
            (to_heir, heir) = (Edge { node: heir, side: Field::Smaller }, next);
        }
        self.attach(to_heir, self.child(heir, Field::Larger)?);
        self.replace(edge, node, heir)?;
        if let Some(edge) = path.get_mut(below) {
            edge.node = heir;
        }
        self.rebalance(path)
    }

    /// The first hole of the smallest size from `size` up.
    #[inline(always)]
    fn at_least(&self, size: u32) -> Checked<Option<Hole>> {
        let mut small = size;
        while small < MIN_NODE {
            if let at @ 1.. = self.0.root(self.small_list(small))? {
                return Ok(Some(Hole { at, size: self.0.hole_size(at)? }));
            }
            small += Region::<P>::GRANULE;
        }
        let (mut best, mut at) = (None, self.follow(ROOT)?);
        for _ in 0..=MAX_HEIGHT {
            if at == 0 {
                return Ok(best);
            }
            let hole = Hole { at, size: self.0.hole_size(at)? };
            if hole.size == size {
                return Ok(Some(hole));
            }
            let side = if hole.size > size { Field::Smaller } else { Field::Larger };
            best = if hole.size > size { Some(hole) } else { best };
            at = self.child(at, side)?;
        }
        Err(self.0.damaged_word(self.0.index_word(0)))
    }

    /// Checks order, heights and balance below `node`, and returns its height.
    fn walk(
        &self,
        node: u32,
        sizes: (u32, u32),
        depth: u32,
        visit: &mut dyn FnMut(Hole),
    ) -> Checked<u32> {
        if node == 0 {
            return Ok(0);
        }
        let size = self.0.verified_hole(node)?.size;
        if !(sizes.0..sizes.1).contains(&size) || depth == MAX_HEIGHT {
            return Err(self.0.damaged(node));
        }
        let equals = list::walk(self.0, node, |hole| hole.size == size, visit);
        let mut below = |side, sizes| self.walk(self.child(node, side)?, sizes, depth + 1, visit);
        let (smaller, larger) =
            (below(Field::Smaller, (sizes.0, size)), below(Field::Larger, (size + 1, sizes.1)));
        let (smaller, larger) = (equals.and(smaller)?, larger?);
        if smaller.abs_diff(larger) > 1 || self.height(node)? != smaller.max(larger) + 1 {
            return Err(self.0.damaged(node));
        }
        Ok(smaller.max(larger) + 1)
    }
}

#[inline(always)]
pub(super) fn find<P: Protection>(
    region: &Region<'_, P>,
    mut size: u32,
    fits: impl Fn(Hole) -> bool,
) -> Checked<Option<Hole>> {
    // Only a raised alignment goes round again.
    while let Some(first) = Tree(region).at_least(size)? {
        // The second hole is the newest, and leaves without a change to the tree.
        let second = Hole { at: region.link(first.at, Field::Next)?, ..first };
        if second.at != 0 && fits(second) {
            if P::ECC && region.hole_size(second.at)? != second.size {
                return Err(region.damaged(second.at));
            }
            return Ok(Some(second));
        }
        if fits(first) {
            return Ok(Some(first));
        }
        size = size.max(first.size) + Region::<P>::GRANULE;
    }
    Ok(None)
}

#[inline(never)]
pub(super) fn insert<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    let tree = Tree(region);
    if hole.size < MIN_NODE {
        return list::push(region, tree.small_list(hole.size), hole.at).map(drop);
    }
    let mut path = Path::new();
    let (edge, node) = tree.descend(hole.size, &mut path)?;
    if node != 0 {
        return list::insert_after(region, node, hole.at);
    }
    for field in [Field::Next, Field::Prev, Field::Smaller, Field::Larger] {
        region.set_link(hole.at, field, 0);
    }
    region.set_number(hole.at, Field::Height, 1);
    tree.attach(edge, hole.at);
    tree.rebalance(&path)
}

#[inline(never)]
pub(super) fn remove<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    let tree = Tree(region);
    if hole.size < MIN_NODE {
        return list::remove(region, tree.small_list(hole.size), hole.at);
    }
    let Some(heir) = list::unlink(region, hole.at)? else { return Ok(()) };
    let mut path = Path::new();
    let (edge, node) = tree.descend(hole.size, &mut path)?;
    match heir {
        _ if node != hole.at => Err(region.damaged(hole.at)),
        0 => tree.delete(edge, node, &mut path),
        _ => tree.replace(edge, node, heir),
    }
}

pub(super) fn largest<P: Protection>(region: &Region<'_, P>) -> Checked<Option<Hole>> {
    let tree = Tree(region);
    let mut at = tree.follow(ROOT)?;
    if at == 0 {
        let smallest = || tree.at_least(MIN_BLOCK);
        return tree
            .at_least(MIN_BLOCK + Region::<P>::GRANULE)?
            .map_or_else(smallest, |hole| Ok(Some(hole)));
    }
    for _ in 0..MAX_HEIGHT {
        match tree.child(at, Field::Larger)? {
            0 => return Ok(Some(Hole { at, size: region.hole_size(at)? })),
            larger => at = larger,
        }
    }
    Err(region.damaged(at))
}

pub(super) fn walk<P: Protection>(region: &Region<'_, P>, visit: &mut dyn FnMut(Hole)) -> Checked {
    let tree = Tree(region);
    let all_sizes = (MIN_NODE, region.end());
    let mut verdict =
        tree.follow(ROOT).and_then(|root| tree.walk(root, all_sizes, 0, visit)).map(drop);
    for size in [MIN_BLOCK, MIN_BLOCK + 8] {
        let first = region.root(tree.small_list(size));
        verdict = verdict
            .and(first.and_then(|at| list::walk(region, at, |hole| hole.size == size, visit)));
    }
    verdict
}

#[inline]
pub(super) fn scrub<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    if hole.size >= MIN_NODE && region.link(hole.at, Field::Prev)? == 0 {
        let tree = Tree(region);
        tree.child(hole.at, Field::Smaller)?;
        tree.child(hole.at, Field::Larger)?;
        tree.height(hole.at)?;
    }
    Ok(())
}
