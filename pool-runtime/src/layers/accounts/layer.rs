//! Where accounts join a set's calls.
//!
//! A request goes where it would go without accounts. Only then is its cost known, so the check and the charge
//! come after it, in one step, and a block that is too dear goes back. One that cannot be afforded anywhere is
//! refused first, so that `reclaim` is not asked.

use core::{alloc::Layout, cell::Cell, marker::PhantomData, ptr::NonNull};

use super::{
    books::{Number, has_limit},
    common::{self, most_excess},
    current::{self, other, with_current},
    label::{Holding, Known},
};
use crate::{
    AccountStatus, Fault, FreeError,
    ecc::Coding,
    heap::{Resized, Shortage, block_bytes, granule},
    layers::options::LayerOptions,
    layout::routing::Sources,
    owner::{Locked, Owner, lock},
    platform::hint::{HAS_SHORTCUTS, cold},
    scrub::{Scrubber, Step},
    set::{Class, FreeHint, Layer, Notice, Purpose, Request, Set},
};

/// `WORDS` is from `account_words`.
#[doc(hidden)]
pub struct AccountLayer<Inner, const WORDS: usize>(PhantomData<Inner>);

/// The least that a request costs on the heap. One that is too large for a layout costs all that there is.
#[cfg_attr(not(debug_assertions), inline(always))]
fn cost_on_heap<D: LayerOptions>(layout: Layout) -> u32 {
    Set::<D>::heap_layout(layout).map_or(u32::MAX, |it| block_bytes(D::Protection::ECC, it.size()))
}

/// The least that a request costs in any place that it may have.
fn least_cost<D: LayerOptions>(request: &Request<D>) -> u32 {
    let in_class = request.preferred.map(|class| class.block_size() as u32);
    let may_have_heap = Set::<D>::HAS_HEAP && request.allowed.has_heap();
    let on_heap = may_have_heap.then(|| cost_on_heap::<D>(request.layout));
    in_class.into_iter().chain(on_heap).min().unwrap_or(0)
}

/// The most that a heap block grows by if it is resized in place.
fn most_growth<D: LayerOptions>(old: Holding, layout: Layout) -> u32 {
    // It keeps its lead, takes a rest that is too small for a hole, and moves down by whole steps of its alignment.
    let Ok(layout) = layout.align_to(old.lead.max(1)) else { return u32::MAX };
    let align = Set::<D>::heap_layout(layout).map_or(0, |it| it.align() as u32);
    let excess = most_excess::<D>() + align.saturating_sub(granule(D::Protection::ECC));
    match cost_on_heap::<D>(layout).saturating_sub(old.bytes) {
        0 => 0,
        least => least.saturating_add(excess),
    }
}

#[cold]
#[inline(never)]
fn fail<D: LayerOptions>(request: Request<D>, account: Number, shortage: Shortage) -> Shortage {
    if request.purpose == Purpose::New {
        lock(Set::<D>::new(), |locked| locked.count_failure(account));
        // The core has reported its own.
        if shortage == Shortage::OverLimit {
            Set::<D>::notify(Notice::Refused { request, size: request.layout.size(), shortage });
        }
    }
    shortage
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Labels a block as the account's, which has `paid` for it so far, and charges the rest if it can afford that.
    #[inline(never)]
    fn settle(self, account: Number, holding: Holding, paid: u32, blocks: u32) -> bool {
        self.set_owner(holding, account);
        if holding.bytes <= paid {
            self.credit(account, paid - holding.bytes, 0);
        } else if !self.charge(account, holding.bytes - paid, blocks) {
            return false;
        }
        self.note_peak(account);
        true
    }
}

/// Runs `f` under the lock on the live block at `block`, after any repair that it takes to find it.
///
/// # Safety
///
/// As for `Layer::describe`.
#[inline(never)]
unsafe fn with_holding<D: LayerOptions, Inner: Layer<D>, R>(
    block: NonNull<u8>,
    known: Known,
    f: impl Fn(Locked<'_, Set<D>>, Holding) -> R,
) -> Option<R> {
    // SAFETY: the word in front of the pointer may be read.
    unsafe {
        let attempt = || {
            lock(Set::<D>::new(), |locked| {
                Some(f(locked, locked.holding(block.addr().get(), known)?))
            })
        };
        attempt().or_else(|| Inner::describe(block).ok().and_then(|_| attempt()))
    }
}

/// The account of a live block, and the block's cost.
///
/// # Safety
///
/// As for `Layer::describe`.
unsafe fn owner_of<D: LayerOptions, Inner: Layer<D>>(
    block: NonNull<u8>,
) -> Option<(Number, Holding)> {
    // SAFETY: the word in front of the pointer may be read.
    unsafe {
        with_holding::<D, Inner, _>(block, Known::Nothing, |locked, it| (locked.owner_of(it), it))
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_at_once<D: LayerOptions, Inner: Layer<D>>(request: Request<D>) -> Option<NonNull<u8>> {
    if const { Inner::IS_CORE && HAS_SHORTCUTS }
        && request.purpose == Purpose::New
        && !Set::<D>::may_fail_on_purpose()
    {
        common::allocate(request)
    } else {
        None
    }
}

/// A new block, in any set and from anywhere.
#[inline(never)]
fn allocate_in_full<D: LayerOptions, Inner: Layer<D>>(
    request: Request<D>,
) -> Result<NonNull<u8>, Shortage> {
    let (account, room) = with_current::<D, _>(|locked, account| (account, locked.room(account)));
    if least_cost(&request) > room {
        return Err(fail(request, account, Shortage::OverLimit));
    }
    let block = Inner::allocate(request).map_err(|shortage| fail(request, account, shortage))?;
    let settle = |locked: Locked<'_, Set<D>>, it| locked.settle(account, it, 0, 1);
    // SAFETY: the block is live. If the account cannot have it, no one has seen it.
    unsafe {
        if with_holding::<D, Inner, _>(block, Known::Live, settle) != Some(false) {
            return Ok(block);
        }
        // A waiter would wake itself, and try again at once. It deals the block out as it goes to sleep.
        let hint =
            if request.purpose == Purpose::Wait { FreeHint::Moved } else { FreeHint::Unknown };
        let _logged = Inner::free(block, hint, request.caller);
    }
    Err(fail(request, account, Shortage::OverLimit))
}

/// The account is credited first, so that a waiter which the free wakes finds room.
///
/// # Safety
///
/// As for `free_raw`.
#[inline(never)]
unsafe fn free_in_full<D: LayerOptions, Inner: Layer<D>>(
    block: NonNull<u8>,
    caller: D::Caller,
) -> Result<(), FreeError> {
    let credit = |locked: Locked<'_, Set<D>>, holding: Holding| {
        let account = locked.owner_of(holding);
        locked.credit(account, holding.bytes, 1);
        if const { D::HAS_TASKS } {
            current::forget_task(locked, block.addr().get());
        }
        (account, holding.bytes)
    };
    // SAFETY: the block is given up.
    let (credited, outcome) = unsafe {
        (
            with_holding::<D, Inner, _>(block, Known::Nothing, credit),
            Inner::free(block, FreeHint::Unknown, caller),
        )
    };
    if let (Err(_), Some((account, bytes))) = (outcome, credited) {
        lock(Set::<D>::new(), |locked| locked.restore(account, bytes, 1));
    }
    outcome
}

// SAFETY: each block is one of `Inner`'s, and its label lies in the margins. The state is made of cells of integers.
unsafe impl<D: LayerOptions, Inner: Layer<D>, const WORDS: usize> Layer<D>
    for AccountLayer<Inner, WORDS>
{
    type Inner = Inner;
    type State = [Cell<u32>; WORDS];
    const HAS_LIMITS: bool = true;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        if request.purpose == Purpose::Move {
            return Inner::allocate(request);
        }
        if let Some(block) = allocate_at_once::<D, Inner>(request) {
            return Ok(block);
        }
        cold();
        // Made anew, so that the common case keeps no request on the stack.
        let Request { layout, preferred, allowed, purpose, form, caller } = request;
        allocate_in_full::<D, Inner>(Request { layout, preferred, allowed, purpose, form, caller })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate_or_none(request: Request<D>) -> Option<NonNull<u8>> {
        /// It takes the request in registers, so that the common case needs no stack.
        #[inline(never)]
        fn in_full<D: LayerOptions, Inner: Layer<D>>(
            layout: Layout,
            preferred: Option<Class<D>>,
            sources: Sources,
            caller: D::Caller,
        ) -> Option<NonNull<u8>> {
            allocate_in_full::<D, Inner>(Request::new(layout, preferred, caller).only_from(sources))
                .ok()
        }

        if let Some(block) = allocate_at_once::<D, Inner>(request) {
            return Some(block);
        }
        cold();
        in_full::<D, Inner>(
            request.layout,
            request.preferred,
            request.allowed.sources,
            request.caller,
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe {
            if hint.is_moved() {
                // `move_block` has credited it.
                Inner::free(block, hint, caller)
            } else if const { Inner::IS_CORE && HAS_SHORTCUTS }
                && common::free(block.addr(), hint).is_some()
            {
                if Set::<D>::HAS_WAITERS {
                    Set::<D>::wake_waiters();
                }
                Ok(())
            } else {
                cold();
                free_in_full::<D, Inner>(block, caller)
            }
        }
    }

    /// A resize in place cannot be undone, so it reserves the most that it may cost. If the account lacks that, a
    /// move may still do.
    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        // SAFETY: the caller owns the block, and gives up the bytes past the new size.
        unsafe {
            let Some((account, old)) = owner_of::<D, Inner>(block).filter(|(_, it)| it.is_on_heap)
            else {
                return Inner::resize_in_place(block, layout);
            };
            let growth = if has_limit::<D>(account) { most_growth::<D>(old, layout) } else { 0 };
            if growth > 0 && !lock(Set::<D>::new(), |locked| locked.charge(account, growth, 0)) {
                let info = Inner::describe(block)?;
                return Ok(Resized { old: info.start, old_capacity: info.capacity, new: None });
            }
            let resized = Inner::resize_in_place(block, layout);
            let paid = old.bytes + growth;
            let settle = |locked: Locked<'_, Set<D>>, new: Holding| {
                // Only damage makes it cost more than was reserved.
                if !locked.settle(account, new, paid, 0) {
                    locked.restore(account, new.bytes - paid, 0);
                }
            };
            match resized {
                Ok(Resized { new: Some(new), .. }) => {
                    _ = with_holding::<D, Inner, _>(new, Known::Live, settle)
                }
                _ if growth > 0 => {
                    lock(Set::<D>::new(), |locked| locked.credit(account, growth, 0));
                    // Meanwhile one may have found the account full.
                    Set::<D>::wake_waiters();
                }
                _ => {}
            }
            resized
        }
    }

    /// Only the difference between the two blocks counts.
    unsafe fn move_block(
        old: NonNull<u8>,
        request: &Request<D>,
        allocate: impl FnOnce() -> Result<NonNull<u8>, Shortage>,
    ) -> Result<NonNull<u8>, Shortage> {
        // SAFETY: the old block is live.
        let owner = unsafe { owner_of::<D, Inner>(old) };
        let (account, held) = owner.map_or((other::<D>(), 0), |(account, it)| (account, it.bytes));
        let room = lock(Set::<D>::new(), |locked| locked.room(account));
        if least_cost(request).saturating_sub(held) > room {
            return Err(Shortage::OverLimit);
        }
        // SAFETY: the new block is live. If the account cannot have it, no one has seen it.
        unsafe {
            let new = Inner::move_block(old, request, allocate)?;
            let settle = |locked: Locked<'_, Set<D>>, it| locked.settle(account, it, held, 0);
            if with_holding::<D, Inner, _>(new, Known::Live, settle) != Some(false) {
                return Ok(new);
            }
            // To `debug`, a block to move into is no live one until its resize has ended.
            let unmoved = Resized { old: new, old_capacity: request.layout.size(), new: Some(new) };
            Inner::finish_resize(unmoved, new, *request);
            let _logged = Inner::free(new, FreeHint::Unknown, request.caller);
        }
        Err(Shortage::OverLimit)
    }

    #[inline(always)]
    fn notify(notice: Notice<D>) {
        match notice {
            Notice::ResizeRefused { block } => {
                // SAFETY: the block is live.
                if let Some((account, _)) = unsafe { owner_of::<D, Inner>(block) } {
                    lock(Set::<D>::new(), |locked| locked.count_failure(account));
                }
            }
            Notice::PeaksRestarted => {
                for account in 0..D::ACCOUNTS.len() {
                    lock(Set::<D>::new(), |locked| {
                        locked.accounts().get(account).inspect(|it| it.peak.set(0));
                        locked.note_peak(account);
                    });
                }
            }
            _ => {}
        }
        Inner::notify(notice);
    }

    unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe { Inner::reset() };
        lock(Set::<D>::new(), |locked| {
            locked.accounts().iter().flat_map(|it| it.words()).for_each(|word| word.set(0));
        });
    }

    fn check() -> Result<(), Fault> {
        let mut next = Some(0);
        while let Some(position) = next {
            next = lock(Set::<D>::new(), |locked| check_step(position, locked)).next;
            Set::<D>::new().announce();
        }
        Inner::check()
    }

    fn scrub(scrubber: &mut Scrubber<Set<D>>) {
        scrubber.part(&check_step::<D>);
        Inner::scrub(scrubber);
    }

    fn read_accounts(accounts: &mut [AccountStatus]) {
        accounts
            .iter_mut()
            .enumerate()
            .for_each(|(number, it)| *it = Set::<D>::__account_status(number));
    }
}

/// Each position is one word of the figures, and the last is the table of contexts.
fn check_step<D: LayerOptions>(position: u32, locked: Locked<'_, Set<D>>) -> Step {
    let Some(figures) = locked.accounts().get(position as usize / 4) else {
        current::repair(locked);
        return Step::last(size_of::<u32>());
    };
    let word = figures.words()[position as usize % 4];
    word.check(locked.log());
    Step { bytes: size_of_val(word), next: Some(position + 1) }
}
