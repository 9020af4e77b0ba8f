//! What the calls on a set's layers take and return.

#![forbid(unsafe_code)]

use core::{alloc::Layout, ptr::NonNull};

use super::{Class, Declaration};
use crate::layout::routing::{Allowed, Sources};

/// Why a block is asked for, which decides what a failure leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A new block. A failure is a refusal, which is counted and reported.
    New,
    /// A new block, for a caller that has another way if this fails.
    Attempt,
    /// A new block, for a waiter, which sleeps if this fails.
    Wait,
    /// A block to move another into. `finish_resize` follows.
    Move,
}

/// What a request's size stands for. Only the recorder asks.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Exact,
    /// A buffer's, which has this many bytes that it would have gone without to stay in a smaller class.
    Buffer {
        optional_bytes: u8,
    },
}

impl Form {
    #[inline(always)]
    pub(crate) const fn of_buffer(least: Layout, asked: Layout) -> Self {
        Self::Buffer { optional_bytes: (asked.size() - least.size()) as u8 }
    }
}

/// A request for a block.
pub(crate) struct Request<D: Declaration> {
    /// As the user asked for it.
    pub(crate) layout: Layout,
    /// The class to try first: the smallest that fits, or the one that was named.
    pub(crate) preferred: Option<Class<D>>,
    pub(crate) allowed: Allowed,
    pub(crate) purpose: Purpose,
    pub(crate) form: Form,
    pub(crate) caller: D::Caller,
}

impl<D: Declaration> Clone for Request<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D: Declaration> Copy for Request<D> {}

impl<D: Declaration> Request<D> {
    /// For a new block from anywhere.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn new(
        layout: Layout,
        preferred: Option<Class<D>>,
        caller: D::Caller,
    ) -> Self {
        Self {
            layout,
            preferred,
            allowed: Allowed::of(Sources::All),
            purpose: Purpose::New,
            form: Form::Exact,
            caller,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn only_from(self, sources: Sources) -> Self {
        Self { allowed: Allowed::of(sources), ..self }
    }
}

/// What the caller of `free` knows of the block.
pub(crate) enum FreeHint<D> {
    /// It is live, and is one of this class's declared blocks. With ECC it may be any class's.
    InClass(Class<D>),
    /// It is live, and is this class's unless a request by name has put it in a larger one.
    ForClass(Class<D>),
    /// Nothing: it may be no block at all.
    Unknown,
    /// It is live, and a resize has copied its bytes to another.
    Moved,
}

impl<D> Clone for FreeHint<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for FreeHint<D> {}

impl<D> FreeHint<D> {
    #[inline(always)]
    pub(crate) const fn is_moved(self) -> bool {
        matches!(self, Self::Moved)
    }
}

/// What came of asking for room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Room {
    /// There was no one to ask.
    NotAsked,
    /// Some was made.
    Made,
    /// There is no more. Another caller may just have made the last of it, so one more try is worthwhile.
    Spent,
}

/// A live block.
pub(crate) struct BlockInfo<D> {
    /// The set's own pointer to it, which reaches all of its bytes.
    pub(crate) start: NonNull<u8>,
    /// How many bytes its owner may use: the rounded size, or under `debug` the size that was asked for.
    pub(crate) capacity: usize,
    /// The class whose declared blocks or chunks hold it. `None` is the heap.
    pub(crate) class: Option<Class<D>>,
}
