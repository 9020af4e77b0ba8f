//! From a caller to one word that names its line or its stack, and back.

use core::sync::atomic::Ordering::Relaxed;

use super::{
    stack_table::{ID_BITS, Insertion, StackTable},
    state::{DebugState, prepare, state_pointer, table_cells},
};
use crate::{
    Stack,
    ecc::an_code::STRONG,
    layers::{
        options::LayerOptions,
        scopes::{self, ScopeKind},
    },
    owner::{Locked, lock},
    platform::backtrace::{Entry, WHY_NO_STACKS, walk},
    report::{
        caller::{Caller, CallerSlot, MaybeLocation, Site, here},
        piece::{Piece, Sink},
        record::RecordedCaller,
    },
    set::Set,
};

pub(super) const LOST_ADVICE: &str = "its stack found no room: raise `stack_table`";

/// A line's `Site`, or above those the number of an entry in the table of stacks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Origin(u32);

impl Origin {
    pub(super) const UNKNOWN: Self = Self(0);
    /// A stack that the table had no room for.
    pub(super) const LOST: Self = Self(Site::MAX + 1);

    #[inline(always)]
    const fn of_stack(id: u32) -> Self {
        Self(Self::LOST.0 + id)
    }

    #[cfg(feature = "inspect")]
    pub(super) const fn from_number(number: u32) -> Self {
        Self(number)
    }

    #[cfg(feature = "inspect")]
    pub(super) const fn number(self) -> u32 {
        self.0
    }

    /// 0 if it is no stack.
    #[inline(always)]
    pub(super) const fn stack_id(self) -> u32 {
        self.0.saturating_sub(Self::LOST.0)
    }

    #[inline(always)]
    pub(super) const fn is_line(self) -> bool {
        self.0.wrapping_sub(1) < Site::MAX
    }

    #[inline(always)]
    pub(super) const fn encode(self) -> u32 {
        STRONG.encode(self.0)
    }

    #[inline(always)]
    pub(super) const fn decode(bits: u32) -> Option<Self> {
        let number = STRONG.decode(bits);
        if number < Self::of_stack(1 << ID_BITS).0 { Some(Self(number)) } else { None }
    }

    /// For an origin that is no line: its stack, or else what would give it one.
    pub(super) fn describe(self, stack_of: fn(u32) -> Stack, sink: Sink<'_>) {
        let stack = stack_of(self.stack_id());
        if !stack.is_empty() {
            return stack.describe(sink);
        }
        sink(Piece::Text("an unknown caller"));
        let advice = if self == Self::LOST { Some(LOST_ADVICE) } else { WHY_NO_STACKS };
        if let Some(advice) = advice {
            [" (", advice, ")"].into_iter().for_each(|text| sink(Piece::Text(text)));
        }
    }
}

/// Who took a block, and who freed it.
#[derive(Clone, Copy)]
pub(super) struct Origins {
    pub(super) taken: Origin,
    pub(super) freed: Origin,
}

impl Origins {
    pub(super) const UNKNOWN: Self = Self::of_live(Origin::UNKNOWN);

    pub(super) const fn of_live(taken: Origin) -> Self {
        Self { taken, freed: Origin::UNKNOWN }
    }
}

impl<W, const KEPT: usize> DebugState<W, KEPT> {
    /// Whether the origin lies among the sites of the lines so far.
    pub(super) fn has_seen(&self, origin: Origin) -> bool {
        (self.lowest_site.peek()..=self.highest_site.peek().min(Site::MAX)).contains(&origin.0)
    }
}

impl DebugState {
    fn origin_of_line(&self, site: Site) -> Origin {
        let (number, lowest, highest) =
            (site.number(), self.lowest_site.peek(), self.highest_site.peek());
        if site != Site::UNKNOWN {
            self.lowest_site.set(if lowest == 0 { number } else { lowest.min(number) });
            self.highest_site.set(if highest > Site::MAX { number } else { highest.max(number) });
        }
        Origin(number)
    }

    pub(super) fn line_of(&self, origin: Origin) -> MaybeLocation {
        // SAFETY: an origin comes from `origin_of_line`, or from a word that has passed its code. That and the
        // range confirm it after a burst of flips, and after nearly every overrun, which is undefined already.
        self.has_seen(origin).then(|| unsafe { Site::from_number(origin.0).get() })?
    }
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Returns what to `release` later. A stack that has left the table is lost, as its number may come back.
    pub(super) fn retain(self, origin: Origin) -> Origin {
        let is_there = self.stack_table().is_some_and(|table| table.retain(origin.stack_id()));
        if is_there { origin } else { origin.min(Origin::LOST) }
    }

    pub(super) fn release(self, origin: Origin) {
        self.stack_table().inspect(|table| table.release(origin.stack_id()));
    }
}

/// What is known of a caller before the lock is taken.
#[derive(Clone, Copy)]
pub(super) enum Trace {
    Line(Site),
    Known(Origin),
    /// With the hash of its frames.
    Stack(Entry, usize),
}

#[inline(always)]
fn for_each_frame<D: LayerOptions>(entry: Entry, mut visit: impl FnMut(usize) -> bool) {
    let mut left = const { D::DEBUG.depth() };
    walk(entry, Set::<D>::end_of_own_memory, |address| {
        left -= 1;
        visit(address) && left > 0
    });
}

/// 0 if there is no frame. Out of line, its return address leads into the entry's function, which may be the user's.
#[inline(never)]
fn hash_of_frames<D: LayerOptions>(entry: Entry) -> usize {
    const SPREAD: usize = (0x9E37_79B9_7F4A_7C15_u64 >> (u64::BITS - usize::BITS)) as usize | 1;
    let mut hash = 0usize;
    for_each_frame::<D>(entry, |address| {
        hash = (hash.rotate_left(usize::BITS / 2 - 3) ^ address).wrapping_mul(SPREAD);
        true
    });
    hash
}

impl Trace {
    /// A free has no line, so for a resize that has one, the stack starts here.
    #[inline(always)]
    pub(super) fn of_free<D: LayerOptions>(caller: D::Caller) -> Self {
        Self::of_stack::<D>(if let Some(Caller::Stack(entry)) = caller.get() {
            entry
        } else {
            Entry::here(0)
        })
    }

    #[inline(always)]
    pub(super) fn of_request<D: LayerOptions>(caller: D::Caller) -> Self {
        match caller.get() {
            Some(Caller::Line(line)) => Self::Line(Site::of(line)),
            Some(Caller::Stack(entry)) => {
                lent::<D>().map_or_else(|| Self::of_stack::<D>(entry), Self::Known)
            }
            None => Self::Known(Origin::UNKNOWN),
        }
    }

    #[inline(always)]
    fn of_stack<D: LayerOptions>(entry: Entry) -> Self {
        match if const { D::DEBUG.depth() > 0 } { hash_of_frames::<D>(entry) } else { 0 } {
            0 => Self::Known(Origin::UNKNOWN),
            hash => Self::Stack(entry, hash),
        }
    }

    /// `None` for a stack that is not in the table yet. If `is_kept`, the origin has gained a user.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn origin<D: LayerOptions>(
        self,
        locked: Locked<'_, Set<D>>,
        is_kept: bool,
    ) -> Option<Origin> {
        Some(match self {
            Self::Line(site) => locked.debug().origin_of_line(site),
            Self::Known(origin) => origin,
            Self::Stack(_, hash) => Origin::of_stack(locked.stack_table()?.find(hash, is_kept)?),
        })
    }

    /// As `origin`, for the free of a block from `taken`. If it succeeds, that has lost a user.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn origins_of_free<D: LayerOptions>(
        self,
        locked: Locked<'_, Set<D>>,
        taken: Origin,
    ) -> Option<Origins> {
        let Some(table) = locked.stack_table() else {
            return if let Self::Stack(..) = self { None } else { Some(Origins::of_live(taken)) };
        };
        let freed = match self {
            Self::Stack(_, hash) => Origin::of_stack(table.find(hash, false)?),
            _ => Origin::UNKNOWN,
        };
        if taken > Origin::LOST {
            table.release_held(taken.stack_id());
        }
        Some(Origins { taken, freed })
    }

    /// Runs `f` under the lock, with the caller's `origin`. A new stack is put in the table first.
    pub(super) fn with_origin<D: LayerOptions, R>(
        mut self,
        is_kept: bool,
        mut f: impl FnMut(Locked<'_, Set<D>>, Origin) -> R,
    ) -> R {
        loop {
            match (
                lock(Set::<D>::new(), |locked| Some(f(locked, self.origin(locked, is_kept)?))),
                self,
            ) {
                (Some(result), _) => return result,
                (None, Self::Stack(entry, hash)) => {
                    self = Self::Known(add_stack::<D>(entry, hash, is_kept))
                }
                (None, _) => {}
            }
        }
    }
}

/// Walks a new stack again, and puts it in the table. The stacks of old bugs give way to it last.
#[cold]
#[inline(never)]
fn add_stack<D: LayerOptions>(entry: Entry, hash: usize, is_kept: bool) -> Origin {
    prepare::<D>();
    let stack = Stack::collect(|push| for_each_frame::<D>(entry, push));
    let insert =
        |locked: Locked<'_, Set<D>>| match locked.stack_table()?.insert(hash, &stack, is_kept) {
            Insertion::Done(id) => Some(Some(Origin::of_stack(id))),
            Insertion::Again => Some(None),
            Insertion::Full => locked.release_oldest_finding().then_some(None),
        };
    let tries = 0..const { StackTable::max_tries(table_cells::<D>()) };
    tries.map_while(|_| lock(Set::<D>::new(), insert)).flatten().next().unwrap_or(Origin::LOST)
}

/// The stack with this number, if the table still has it.
pub(super) fn stack_of<D: LayerOptions>(id: u32) -> Stack {
    lock(Set::<D>::new(), |locked| locked.stack_table().map(|table| table.stack(id)))
        .unwrap_or_default()
}

/// Passes on what a record prints of the stack with this number.
pub(crate) fn recorded_stack<D: LayerOptions>(id: u32, visit: &mut dyn FnMut(usize)) {
    if const { D::DEBUGS }
        && let Some(stack) = Some(stack_of::<D>(id)).filter(|it| !it.is_empty())
    {
        stack.numbers().for_each(visit);
    }
}

#[inline(always)]
pub(crate) fn recorded_caller<D: LayerOptions>(caller: D::Caller) -> RecordedCaller {
    if const { D::DEBUGS } { trace_for_record::<D>(caller) } else { RecordedCaller::Unknown }
}

#[inline(never)]
fn trace_for_record<D: LayerOptions>(caller: D::Caller) -> RecordedCaller {
    Trace::of_request::<D>(caller).with_origin::<D, _>(false, |locked, origin| {
        match (locked.debug().line_of(origin), origin.stack_id()) {
            (Some(line), _) => RecordedCaller::Line(line),
            (None, 0) => RecordedCaller::Unknown,
            (None, id) => RecordedCaller::Stack(id),
        }
    })
}

#[inline(always)]
fn lent<D: LayerOptions>() -> Option<Origin> {
    #[cold]
    #[inline(never)]
    fn innermost<D: LayerOptions>() -> Option<Origin> {
        Origin::decode(scopes::innermost::<D>(ScopeKind::Caller)?).filter(|it| it.is_line())
    }
    // SAFETY: the state is static, and this field is atomic.
    let lenders = unsafe { &(*state_pointer::<D>().as_ptr()).lenders };
    if lenders.load(Relaxed) == 0 { None } else { innermost::<D>() }
}

fn lend<D: LayerOptions, R>(caller: D::Caller, f: impl FnOnce() -> R) -> R {
    let count = |locked: Locked<'_, Set<D>>, change| {
        let lenders = &locked.debug().lenders;
        lenders.store(lenders.load(Relaxed).wrapping_add_signed(change), Relaxed);
    };
    let origin = Trace::of_request::<D>(caller).with_origin::<D, _>(false, |locked, origin| {
        count(locked, 1);
        origin
    });
    scopeguard::defer! { lock(Set::<D>::new(), |locked| count(locked, -1)); }
    scopes::enter::<D, R>(ScopeKind::Caller, origin.encode(), f)
}

impl<D: LayerOptions> Set<D> {
    /// Runs `f`, and lends this line to the blocks that it takes through `GlobalAlloc`, `Allocator` or
    /// C, in place of their stacks. Without `debug` it only runs `f`.
    ///
    /// Other threads on a PC, and interrupts on a Cortex-M, do not get the line. To keep it from other
    /// tasks and cores too, give the set a `context`.
    #[inline(always)]
    #[track_caller]
    pub fn with_caller<R>(f: impl FnOnce() -> R) -> R {
        if const { D::DEBUGS } { lend::<D, R>(here(), f) } else { f() }
    }
}
