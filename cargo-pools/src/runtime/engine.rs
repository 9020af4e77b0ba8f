//! The runtime's heaps, one for each choice of options that places blocks in another way.

#![allow(unsafe_code, reason = "the heap's raw calls")]

use std::{
    alloc::Layout,
    mem::MaybeUninit,
    ptr::NonNull,
    sync::{Mutex, PoisonError},
};

use pool_runtime::{
    __private::{self as hidden, Declaration, GuidedFirstFit, LayerOptions},
    BestFit, Ecc, Event, Heap, NoEcc, Protection, Record, Set, Tlsf, memory_pools,
};

use super::guide::ThreadGuide;
use crate::set::{Fit, Options};

type QuickFirstFit = GuidedFirstFit<ThreadGuide>;

pub(super) trait Engine {
    /// Forgets every region, without touching any.
    fn restart(&mut self);
    /// One that is too small is left out.
    fn add_region(&mut self, memory: &'static mut [MaybeUninit<u8>]);
    fn total_bytes(&self) -> usize;

    /// Resizes `old`, if there is one.
    ///
    /// # Safety
    ///
    /// As for `realloc_raw`.
    unsafe fn allocate(&mut self, old: Option<NonNull<u8>>, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// As for `free_raw`.
    unsafe fn free(&mut self, block: NonNull<u8>) -> bool;
}

impl<F: pool_runtime::Fit, P: Protection> Engine for Heap<F, P> {
    fn restart(&mut self) {
        *self = Self::new("replay");
        ThreadGuide::clear();
    }

    fn add_region(&mut self, memory: &'static mut [MaybeUninit<u8>]) {
        let _too_small = Self::add_region(self, memory);
    }

    fn total_bytes(&self) -> usize {
        self.status().usage.total
    }

    unsafe fn allocate(&mut self, old: Option<NonNull<u8>>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        old.map_or_else(|| self.alloc_raw(layout), |old| unsafe { self.realloc_raw(old, layout) })
            .ok()
    }

    unsafe fn free(&mut self, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise is the same.
        unsafe { self.free_raw(block) }.is_ok()
    }
}

impl<D: Declaration> Engine for Set<D> {
    fn restart(&mut self) {
        // SAFETY: only `with_engine` uses these sets, one caller at a time, and they have no waiters.
        unsafe { Self::__restart() };
        ThreadGuide::clear();
    }

    fn add_region(&mut self, memory: &'static mut [MaybeUninit<u8>]) {
        let _too_small = Self::add_region(memory);
    }

    fn total_bytes(&self) -> usize {
        Self::status().heap.map_or(0, |heap| heap.total)
    }

    unsafe fn allocate(&mut self, old: Option<NonNull<u8>>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        old.map_or_else(|| Self::alloc_raw(layout), |old| unsafe { Self::realloc_raw(old, layout) })
            .ok()
    }

    unsafe fn free(&mut self, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise is the same.
        unsafe { Self::free_raw(block) }.is_ok()
    }
}

// Only a set has `debug`. Stacks and patterns change no block's place.
#[memory_pools(heap = 0, debug = true { frames = 0, fill = false })]
mod debug_tlsf {}

#[memory_pools(heap = 0, debug = true { frames = 0, fill = false }, fit = best)]
mod debug_best_fit {}

#[memory_pools(heap = 0, debug = true { frames = 0, fill = false }, fit = first)]
mod debug_first_fit {}

/// `debug_first_fit` with a guide, which the attribute has no word for.
enum DebugQuickFirstFit {}

type Plain = debug_first_fit::__Declared;

// SAFETY: it stands in for a set that nothing else uses, and its fit keeps the same words as that set's.
unsafe impl Declaration for DebugQuickFirstFit {
    type Protection = <Plain as Declaration>::Protection;
    type Fit = QuickFirstFit;
    type Lock = <Plain as Declaration>::Lock;
    type Layers = <Plain as Declaration>::Layers;
    type Supplier = <Plain as Declaration>::Supplier;
    type Caller = <Plain as Declaration>::Caller;
    type Category = <Plain as Declaration>::Category;
    type Classes = <Plain as Declaration>::Classes;

    type Accounts = [pool_runtime::AccountStatus; 0];

    const EMPTY_ACCOUNTS: Self::Accounts = [];
    const OUTLINE: hidden::Outline = Plain::OUTLINE;
    const CLASSES: &[hidden::ClassPlan] = &[];
    const NAMES: &[&str] = &[];
    const CATEGORIES: &[Self::Category] = &[];
    const EMPTY_CLASSES: Self::Classes = [];
    const RAM_BYTES: usize = Plain::RAM_BYTES;
    const CONTROL: NonNull<[u8]> = Plain::CONTROL;
    const STORAGE: NonNull<[u8]> = Plain::STORAGE;
    const CHECK_WORDS: NonNull<[u8]> = Plain::CHECK_WORDS;
    const MISPLACED: NonNull<[u8]> = Plain::MISPLACED;
    const MAY_FAIL: NonNull<[u8]> = Plain::MAY_FAIL;
    const COUNTDOWN: NonNull<[u8]> = Plain::COUNTDOWN;

    fn position(category: Self::Category) -> usize {
        match category {}
    }
}

// SAFETY: it has that set's layers.
unsafe impl LayerOptions for DebugQuickFirstFit {
    const SCOPES_AT: Option<usize> = Plain::SCOPES_AT;
    const DEBUG_AT: Option<usize> = Plain::DEBUG_AT;
    const RECORDER_AT: Option<usize> = None;
    const ACCOUNTS_AT: Option<usize> = None;
    const ACCOUNTS: &'static [pool_runtime::__private::AccountSpec] = &[];
    const HAS_TASKS: bool = false;
    const DEBUG: hidden::DebugOptions = Plain::DEBUG;
    const STACK_SOURCE: Option<&hidden::StackSource> = None;
    const WIPES: bool = false;
    const RECORDED: Option<hidden::Recorded> = None;

    fn task() -> Option<usize> {
        None
    }

    fn on_event(_: Event) {}

    fn record(_: Record) {}

    fn reclaim(_: Layout) -> bool {
        false
    }
}

/// The engine must be restarted before its first call.
pub(super) fn with_engine<R>(options: &Options, f: impl FnOnce(&mut dyn Engine) -> R) -> R {
    static SETS_IN_USE: Mutex<()> = Mutex::new(());
    let _turn = options.debug.then(|| SETS_IN_USE.lock().unwrap_or_else(PoisonError::into_inner));
    match (options.fit, options.is_coded()) {
        (Fit::Tlsf, _) if options.debug => f(&mut debug_tlsf::Pools::new()),
        (Fit::Best, _) if options.debug => f(&mut debug_best_fit::Pools::new()),
        (Fit::First, _) if options.debug => f(&mut Set::<DebugQuickFirstFit>::new()),
        (Fit::Tlsf, true) => f(&mut Heap::<Tlsf, Ecc>::new("replay")),
        (Fit::Best, true) => f(&mut Heap::<BestFit, Ecc>::new("replay")),
        (Fit::First, true) => f(&mut Heap::<QuickFirstFit, Ecc>::new("replay")),
        (Fit::Tlsf, false) => f(&mut Heap::<Tlsf, NoEcc>::new("replay")),
        (Fit::Best, false) => f(&mut Heap::<BestFit, NoEcc>::new("replay")),
        (Fit::First, false) => f(&mut Heap::<QuickFirstFit, NoEcc>::new("replay")),
    }
}
