//! Where accounts join a set's calls.

use core::{alloc::Layout, cell::Cell, marker::PhantomData, ptr::NonNull};

use scopeguard::ScopeGuard;

use super::{
    books::Number,
    current::{self, other, with_current},
    label::{Holding, Known},
};
use crate::{
    AccountStatus, Fault, FreeError,
    ecc::Coding,
    heap::{Resized, Shortage, block_bytes, granule},
    layers::options::LayerOptions,
    owner::{Locked, Owner, lock},
    platform::hint::cold,
    scrub::{Scrubber, Step},
    set::{FreeHint, Layer, Notice, Purpose, Request, Set},
};

/// `WORDS` is from `account_words`.
#[doc(hidden)]
pub struct AccountLayer<Inner, const WORDS: usize>(PhantomData<Inner>);

/// The least that a request costs on the heap. One that is too large for a layout costs all that there is.
#[cfg_attr(not(debug_assertions), inline(always))]
fn cost_on_heap<D: LayerOptions>(layout: Layout) -> u32 {
    Set::<D>::heap_layout(layout).map_or(u32::MAX, |it| block_bytes(D::Protection::ECC, it.size()))
}

/// What a request costs where it is tried first.
#[cfg_attr(not(debug_assertions), inline(always))]
fn expected_cost<D: LayerOptions>(request: &Request<D>) -> u32 {
    match request.preferred {
        Some(class) => class.block_size() as u32,
        None if Set::<D>::HAS_HEAP && request.allowed.has_heap() => {
            cost_on_heap::<D>(request.layout)
        }
        None => 0,
    }
}

/// For a request whose class is too dear: reserves what it would cost on the heap, as the class may be full.
/// It already has `held` bytes.
#[cold]
#[inline(never)]
fn reserve_less<D: LayerOptions>(
    request: &Request<D>,
    account: Number,
    held: u32,
    blocks: u32,
) -> Option<u32> {
    let may_cost_less =
        Set::<D>::HAS_HEAP && request.preferred.is_some() && request.allowed.has_heap();
    let bytes = may_cost_less.then(|| cost_on_heap::<D>(request.layout).saturating_sub(held))?;
    lock(Set::<D>::new(), |locked| locked.charge(account, bytes, blocks)).then_some(bytes)
}

/// Gives up what was reserved. Meanwhile a waiter may have found its account full.
#[cold]
#[inline(never)]
fn release<D: LayerOptions>(account: Number, bytes: u32, blocks: u32, purpose: Purpose) {
    lock(Set::<D>::new(), |locked| locked.credit(account, bytes, blocks));
    if Set::<D>::HAS_WAITERS && purpose != Purpose::Wait {
        Set::<D>::wake_waiters();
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
    /// Makes a block the account's, which has `paid` for it so far, and says whether it can afford it. The
    /// block is labelled either way.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn settle(self, account: Number, holding: Holding, paid: u32) -> bool {
        self.set_owner(holding, account);
        if holding.bytes != paid && !self.settle_difference(account, holding.bytes, paid) {
            return false;
        }
        self.note_peak(account);
        true
    }

    #[inline(never)]
    fn settle_difference(self, account: Number, cost: u32, paid: u32) -> bool {
        self.credit(account, paid.saturating_sub(cost), 0);
        cost < paid || self.charge(account, cost - paid, 0)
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

/// For a new block that the common case has not settled for. Gives it back if it costs too much.
///
/// # Safety
///
/// The block is new, and no one has seen it.
#[cold]
#[inline(never)]
unsafe fn settle_or_return<D: LayerOptions, Inner: Layer<D>>(
    block: NonNull<u8>,
    request: Request<D>,
    account: Number,
    paid: u32,
) -> Result<NonNull<u8>, Shortage> {
    // SAFETY: the block is live, and is given up if the account cannot have it.
    unsafe {
        if with_holding::<D, Inner, _>(block, Known::Live, |locked, it| {
            locked.settle(account, it, paid)
        }) != Some(false)
        {
            return Ok(block);
        }
        lock(Set::<D>::new(), |locked| locked.credit(account, paid, 1));
        // A waiter would wake itself, and try again at once. It deals the block out as it goes to sleep.
        let hint =
            if request.purpose == Purpose::Wait { FreeHint::Moved } else { FreeHint::Unknown };
        let _logged = Inner::free(block, hint, request.caller);
    }
    Err(fail(request, account, Shortage::OverLimit))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn credit_for<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    block: NonNull<u8>,
    holding: Holding,
) -> (Number, u32) {
    let account = locked.owner_of(holding);
    locked.credit(account, holding.bytes, 1);
    if const { D::HAS_TASKS } {
        current::forget_task(locked, block.addr().get());
    }
    (account, holding.bytes)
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
        let mut paid = expected_cost(&request);
        let (account, has_room) = with_current::<D, _>(
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked, account| (account, locked.charge(account, paid, 1)),
        );
        if !has_room {
            cold();
            let Some(less) = reserve_less(&{ request }, account, 0, 1) else {
                return Err(fail(request, account, Shortage::OverLimit));
            };
            paid = less;
        }
        // A hook may panic.
        let reserved = scopeguard::guard((), |()| release::<D>(account, paid, 1, request.purpose));
        let block = match Inner::allocate(request) {
            Ok(block) => block,
            Err(shortage) => {
                drop(reserved);
                return Err(fail(request, account, shortage));
            }
        };
        ScopeGuard::into_inner(reserved);
        // SAFETY: the block is new, and no one has seen it.
        unsafe {
            let is_settled = lock(
                Set::<D>::new(),
                #[cfg_attr(not(debug_assertions), inline(always))]
                |locked| {
                    let holding =
                        locked.holding_near(request.preferred, block.addr().get(), Known::Live);
                    holding.is_some_and(|it| locked.settle(account, it, paid))
                },
            );
            if is_settled {
                Ok(block)
            } else {
                settle_or_return::<D, Inner>(block, request, account, paid)
            }
        }
    }

    /// The account is credited first, so that a waiter which the free wakes finds room.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        let (class, known) = match hint {
            // SAFETY: the block is given up, and the hint is true. `move_block` has credited it.
            FreeHint::Moved => return unsafe { Inner::free(block, hint, caller) },
            FreeHint::InClass(class) | FreeHint::ForClass(class) => (Some(class), Known::Live),
            FreeHint::Unknown => (None, Known::Nothing),
        };
        // SAFETY: the block is given up, and the hint is true.
        unsafe {
            let credited = lock(
                Set::<D>::new(),
                #[cfg_attr(not(debug_assertions), inline(always))]
                |locked| {
                    Some(credit_for(
                        locked,
                        block,
                        locked.holding_near(class, block.addr().get(), known)?,
                    ))
                },
            );
            let credited = credited.or_else(|| {
                with_holding::<D, Inner, _>(block, known, |locked, it| {
                    credit_for(locked, block, it)
                })
            });
            let outcome = Inner::free(block, hint, caller);
            if let (Err(_), Some((account, bytes))) = (outcome, credited) {
                cold();
                lock(Set::<D>::new(), |locked| locked.restore(account, bytes, 1));
            }
            outcome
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
            // A block takes a rest that is too small for a hole, and moves down by whole steps of its alignment.
            let granule = granule(D::Protection::ECC);
            let align = Set::<D>::heap_layout(layout).map_or(0, |it| it.align() as u32);
            let excess =
                if D::Protection::ECC { 0 } else { granule } + align.saturating_sub(granule);
            let growth = match cost_on_heap::<D>(layout).saturating_sub(old.bytes) {
                0 => 0,
                least => least.saturating_add(excess),
            };
            if growth > 0 && !lock(Set::<D>::new(), |locked| locked.charge(account, growth, 0)) {
                let info = Inner::describe(block)?;
                return Ok(Resized { old: info.start, old_capacity: info.capacity, new: None });
            }
            let resized = Inner::resize_in_place(block, layout);
            let paid = old.bytes + growth;
            let settle = |locked: Locked<'_, Set<D>>, new: Holding| {
                if !locked.settle(account, new, paid) {
                    locked.restore(account, new.bytes - paid, 0);
                }
            };
            match resized {
                Ok(Resized { new: Some(new), .. }) => {
                    _ = with_holding::<D, Inner, _>(new, Known::Live, settle)
                }
                _ if growth > 0 => release::<D>(account, growth, 0, Purpose::Move),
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
        let mut growth = expected_cost(request).saturating_sub(held);
        if growth > 0 && !lock(Set::<D>::new(), |locked| locked.charge(account, growth, 0)) {
            growth = reserve_less(request, account, held, 0).ok_or(Shortage::OverLimit)?;
        }
        let give_up = |shortage| {
            if growth > 0 {
                release::<D>(account, growth, 0, Purpose::Move);
            }
            shortage
        };
        // SAFETY: the new block is live. If the account cannot have it, no one has seen it.
        unsafe {
            let new = Inner::move_block(old, request, allocate).map_err(give_up)?;
            let settle = |locked: Locked<'_, Set<D>>, it| locked.settle(account, it, held + growth);
            if with_holding::<D, Inner, _>(new, Known::Live, settle) != Some(false) {
                return Ok(new);
            }
            // To `debug`, a block to move into is no live one until its resize has ended.
            let unmoved = Resized { old: new, old_capacity: request.layout.size(), new: Some(new) };
            Inner::finish_resize(unmoved, new, *request);
            let _logged = Inner::free(new, FreeHint::Unknown, request.caller);
        }
        Err(give_up(Shortage::OverLimit))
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
                        locked
                            .accounts()
                            .get(account)
                            .inspect(|it| it.peak.set(it.used.get(locked.log())));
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
