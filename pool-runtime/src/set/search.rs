//! Looking for a block in every place that a request may use, with repairs, and refusing the request.

use core::{alloc::Layout, ptr::NonNull};

use super::{
    Class, Declaration, Form, Layer, Notice, Purpose, Request, Room, Set, Supplier, chunks,
};
use crate::{
    ecc::Coding,
    heap::{Resume, Shortage, max_region_bytes},
    layout::routing::{self, Allowed, Classes, Sources},
    owner::lock,
    platform::hint::HAS_SHORTCUTS,
    report::caller::CallerSlot,
};

/// A request is refused after at most so many searches.
const MAX_SEARCHES: u8 = 4;

/// How far a request has come.
#[derive(Clone, Copy)]
pub(super) struct Searches {
    /// Those in vain since room was last made.
    count: u8,
    /// Whether the layers have no more room to make.
    are_last: bool,
}

impl Searches {
    pub(super) const NONE: Self = Self { count: 0, are_last: false };
}

/// The classes of the set `D`, for a request with this layout and this preferred class.
pub(super) struct ClassesFor<D>(Layout, Class<D>);

impl<D: Declaration> ClassesFor<D> {
    #[inline(always)]
    pub(super) const fn new(layout: Layout, preferred: Class<D>) -> Self {
        Self(layout, preferred)
    }

    /// `block` is what the class at `position` gave.
    #[inline]
    fn counted(&self, position: usize, block: Option<NonNull<u8>>) -> Option<NonNull<u8>> {
        if position != self.1.position() && block.is_some() {
            self.1.count_overflow();
        }
        block
    }
}

impl<D: Declaration> Classes for ClassesFor<D> {
    type Block = NonNull<u8>;
    const HAS_CHUNKS: bool = Set::<D>::HAS_CHUNKS;

    #[inline(always)]
    fn count(&self) -> usize {
        Class::<D>::COUNT
    }

    #[inline(always)]
    fn spills(&self) -> bool {
        const { D::OUTLINE.options.spill }
    }

    #[inline]
    fn block_size(&self, position: usize) -> usize {
        if let Some(class) = Class::<D>::at(position) { class.block_size() } else { 0 }
    }

    #[inline]
    fn fits(&self, position: usize) -> bool {
        matches!(Class::<D>::at(position), Some(class) if class.fits(self.0))
    }

    #[inline]
    fn allocate_declared(&mut self, position: usize, by_name: bool) -> Option<NonNull<u8>> {
        let class = Class::<D>::at(position)?;
        self.counted(position, lock(Set::new(), |locked| class.allocate(locked, by_name)))
    }

    #[inline]
    fn allocate_in_chunk(&mut self, position: usize) -> Option<NonNull<u8>> {
        self.counted(position, chunks::allocate(Class::<D>::at(position)?))
    }

    #[inline]
    fn allocate_in_new_chunk(&mut self, position: usize) -> Option<NonNull<u8>> {
        self.counted(position, chunks::grow(Class::<D>::at(position)?))
    }
}

#[inline(never)]
fn search_classes<D: Declaration>(
    preferred: Class<D>,
    layout: Layout,
    allowed: Allowed,
) -> Option<NonNull<u8>> {
    let mut classes = ClassesFor::<D>::new(layout, preferred);
    routing::search(&mut classes, preferred.position(), allowed)
}

/// Tries the classes, and then the heap from `resume` on.
#[inline]
pub(super) fn search<D: Declaration>(
    request: Request<D>,
    resume: Resume,
) -> Result<NonNull<u8>, Shortage> {
    let (Request { layout, allowed, .. }, mut shortage) = (request, Shortage::TooLarge);
    if const { !D::CLASSES.is_empty() }
        && let Some(preferred) = request.preferred
    {
        let block = if Class::<D>::EACH_IS_ONLY_SOURCE {
            lock(Set::new(), |locked| preferred.allocate(locked, allowed.is_by_name()))
        } else {
            search_classes(preferred, layout, allowed)
        };
        if let Some(block) = block {
            return Ok(block);
        }
        shortage = Shortage::Full;
    }
    if Set::<D>::HAS_HEAP
        && allowed.has_heap()
        && let Some(outer) = Set::<D>::heap_layout(layout)
    {
        match D::Supplier::from_heap(outer, resume) {
            Err(Shortage::TooLarge) => {}
            Ok(block) => {
                if const { !D::CLASSES.is_empty() }
                    && let Some(preferred) = request.preferred
                {
                    preferred.count_overflow();
                }
                return Ok(block);
            }
            outcome => return outcome,
        }
    }
    Err(shortage)
}

/// What is left of `allocate` once its common case has missed. A full class, a large alignment and an
/// added region all come this way. It takes the request in pieces, so that its callers need no stack.
pub(super) fn search_or_refuse<D: Declaration>(
    mut resume: Resume,
    layout: Layout,
    preferred: Option<Class<D>>,
    allowed: Allowed,
    purpose: Purpose,
    caller: D::Caller,
) -> Result<NonNull<u8>, Shortage> {
    let (request, mut searches) = (
        Request { layout, preferred, allowed, purpose, form: Form::Exact, caller },
        Searches::NONE,
    );
    // With no other source and nothing to repair, the common case was the whole search.
    if const {
        HAS_SHORTCUTS
            && Class::<D>::EACH_IS_ONLY_SOURCE
            && !D::Protection::ECC
            && !Set::<D>::HAS_LAYERS
    } && preferred.is_some()
        && purpose == Purpose::New
    {
        refuse(request, layout.size(), Shortage::Full);
        return Err(Shortage::Full);
    }
    loop {
        match search(request, resume) {
            Err(shortage) if retry_or_refuse(&request, shortage, &mut searches) => {}
            outcome => return outcome,
        }
        resume = Resume::START;
    }
}

/// As `search_or_refuse`, for a new block in a set without layers.
#[inline(never)]
pub(super) fn search_or_none<D: Declaration>(
    resume: Resume,
    layout: Layout,
    preferred: Option<Class<D>>,
    sources: Sources,
) -> Option<NonNull<u8>> {
    let caller = D::Caller::on_stack(0);
    search_or_refuse(resume, layout, preferred, Allowed::of(sources), Purpose::New, caller).ok()
}

/// Whether a request that has had so many searches in vain gets another. If not, it has been refused.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn retry_or_refuse<D: Declaration>(
    request: &Request<D>,
    shortage: Shortage,
    searches: &mut Searches,
) -> bool {
    if const { D::Layers::HAS_LIMITS } && matches!(shortage, Shortage::OverLimit) {
        refuse_over_limit(request);
        return false;
    }
    searches.count = searches.count.wrapping_add(1);
    // A search that takes the lock more than once can miss room that an interrupt moves.
    if !Class::<D>::EACH_IS_ONLY_SOURCE
        && matches!(shortage, Shortage::Full)
        && searches.count < MAX_SEARCHES
        && ((Set::<D>::HAS_CHUNKS && Set::<D>::trim() > 0) || searches.count == 1)
    {
        if Set::<D>::HAS_HEAP
            && request.allowed.has_heap()
            && let Some(outer) = Set::<D>::heap_layout(request.layout)
        {
            Set::<D>::heap().bring_forward(outer);
        }
        return true;
    } else if matches!(request.purpose, Purpose::Attempt | Purpose::Wait) {
        return false;
    } else if const { Set::<D>::HAS_LAYERS }
        && !searches.are_last
        && let room @ (Room::Made | Room::Spent) = make_room(request)
    {
        *searches = Searches { count: 0, are_last: room == Room::Spent };
        return true;
    }
    refuse(*request, request.layout.size(), shortage);
    false
}

/// The set has no count for this, as it is not short of memory.
#[inline]
fn refuse_over_limit<D: Declaration>(request: &Request<D>) {
    let (request, size) = (*request, request.layout.size());
    Set::<D>::notify(Notice::Refused { request, size, shortage: Shortage::OverLimit });
}

/// Asks the layers for room, unless no free and no further region could help.
pub(super) fn make_room<D: Declaration>(request: &Request<D>) -> Room {
    let Request { layout, preferred, allowed, .. } = *request;
    let could_fit_region = Set::<D>::HAS_HEAP
        && allowed.has_heap()
        && layout.size() < max_region_bytes(D::Protection::ECC);
    let could_fit_class =
        preferred.is_some_and(|it| allowed.is_by_name() || it.has_unreserved_blocks_for(layout));
    if could_fit_region || could_fit_class { D::Layers::make_room(layout) } else { Room::NotAsked }
}

/// Counts a refusal, and tells the layers.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn refuse<D: Declaration>(request: Request<D>, size: usize, shortage: Shortage) {
    if const { !D::Protection::ECC && !Set::<D>::HAS_HEAP } {
        // Otherwise the optimiser splits so simple a control into a static for each word, and every call
        // then loads several addresses.
        core::hint::black_box(D::CONTROL.cast::<u8>());
    }
    lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| {
            let counter = match (shortage, request.preferred) {
                (Shortage::Full, Some(class)) if const { !D::CLASSES.is_empty() } => {
                    &class.state(locked).failed
                }
                (Shortage::Full, _) if Set::<D>::HAS_HEAP => locked.heap().failures(),
                _ => locked.too_large(),
            };
            counter.count_one(locked.log());
        },
    );
    if Set::<D>::HAS_LAYERS {
        Set::<D>::notify(Notice::Refused { request, size, shortage });
    }
}

impl<D: Declaration> Set<D> {
    /// Under `align`, every block starts on this boundary, and has its lines to itself.
    pub(crate) const LINE_BYTES: usize = D::OUTLINE.options.align;

    /// Whether `in_lines` changes no layout.
    pub(super) const ASKS_HEAP_EXACTLY: bool =
        Self::LINE_BYTES == 1 && D::OUTLINE.options.margins.tail_bytes == 0;

    #[inline(always)]
    pub(crate) const fn in_lines(layout: Layout) -> Option<Layout> {
        if const { Self::ASKS_HEAP_EXACTLY } { Some(layout) } else { D::OUTLINE.in_lines(layout) }
    }

    /// Whether `fault_injection` may want to refuse a request, which only `Core::allocate` does.
    #[inline(always)]
    pub(crate) fn may_fail_on_purpose() -> bool {
        #[cfg(feature = "fault-injection")]
        return super::failures::was_ever_told::<D>().load(core::sync::atomic::Ordering::Relaxed);
        #[cfg(not(feature = "fault-injection"))]
        false
    }

    /// The bytes of a heap block's payload that are its owner's.
    #[inline(always)]
    pub(super) const fn whole_lines(bytes: usize) -> usize {
        bytes.wrapping_sub(const { D::OUTLINE.options.margins.tail_bytes })
            & const { !(Self::LINE_BYTES - 1) }
    }

    /// What to ask the heap for: whole lines, with room for the margins.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn heap_layout(layout: Layout) -> Option<Layout> {
        if const { D::OUTLINE.options.margins.is_none() } {
            return Self::in_lines(layout);
        }
        let margins = const { D::OUTLINE.options.margins };
        Self::in_lines(margins.around(layout.size(), Self::heap_lead(layout.align()))?)
    }

    /// How far into a heap block the user's bytes start.
    #[inline(always)]
    pub(crate) fn heap_lead(align: usize) -> usize {
        const { D::OUTLINE.options.margins }.heap_lead(align.max(Self::LINE_BYTES))
    }
}
