//! A set's lock, and the way from it to each part of the set's control.

use core::{cell::Cell, ptr::NonNull};

use super::{Declaration, Notice, Set, queue::Queue};
use crate::{
    Protection,
    ecc::{Coding, FaultLog, Pointer, Word, seal::Repairs},
    heap::{HeapRef, RegionDescriptor},
    layout::control::Part,
    owner::{Locked, Owner},
    pool::FreeList,
    scrub::{Cursor, Scrubbed},
};

#[repr(C)]
pub(super) struct ClassState<P: Protection> {
    pub(super) list: FreeList<P>,
    pub(super) failed: Word<P>,
}

/// A place for one chunk.
#[repr(C)]
pub(super) struct ChunkSlot<P: Protection> {
    pub(super) start: Pointer<P, u8>,
    /// 0 for a vacant slot. Otherwise twice the class's position plus one, and 1 while it is in the map.
    pub(super) class: Word<P>,
    pub(super) list: FreeList<P>,
}

/// A class's blocks in use in chunks, kept only to know their peak.
#[repr(C)]
pub(super) struct Growth<P> {
    pub(super) used: Word<P>,
    pub(super) peak: Word<P>,
}

pub(crate) type HeapOf<D> = HeapRef<
    'static,
    <D as Declaration>::Fit,
    <D as Declaration>::Protection,
    <D as Declaration>::Lock,
>;

/// Where a part of the control is. The build fails if the layout is wrong about `T`.
const fn locate<D: Declaration, T>(Part { offset, len, item_bytes }: Part) -> NonNull<[T]> {
    assert!(size_of::<T>() == item_bytes && (len == 0 || offset.is_multiple_of(align_of::<T>())));
    assert!(offset + len * item_bytes <= D::CONTROL.len());
    let start = match len {
        0 => NonNull::dangling(),
        // SAFETY: the offset was just checked to be inside the control.
        _ => unsafe { D::CONTROL.byte_add(offset) }.cast(),
    };
    NonNull::slice_from_raw_parts(start, len)
}

// SAFETY: the log is in the set's own static.
unsafe impl<D: Declaration> Owner for Set<D> {
    type Protection = D::Protection;
    type Lock = D::Lock;

    #[inline(always)]
    fn log(self) -> NonNull<FaultLog<D::Protection>> {
        Self::LOG
    }

    #[inline(always)]
    fn announce(self) {
        if Self::HAS_LAYERS {
            Self::notify(Notice::Unlocked);
        }
    }
}

impl<D: Declaration> Scrubbed for Set<D> {
    fn cursor<'l>(_: Locked<'l, Self>) -> &'l Cursor<D::Protection>
    where
        Self: 'l,
    {
        // SAFETY: the control is static, is made of cells, and is guarded by the lock that is held.
        unsafe {
            const { locate::<D, Cursor<D::Protection>>(D::OUTLINE.control.cursor) }.cast().as_ref()
        }
    }
}

impl<D: Declaration> Set<D> {
    pub(crate) const HAS_HEAP: bool = D::OUTLINE.options.has_heap;
    pub(crate) const HAS_CHUNKS: bool = D::OUTLINE.options.max_chunks > 0;
    pub(crate) const HAS_WAITERS: bool = D::OUTLINE.options.wait;
    pub(super) const REPAIRS_BURSTS: bool = D::OUTLINE.options.repairs_bursts;
    pub(super) const REPAIRS: Repairs =
        if Self::REPAIRS_BURSTS { Repairs::Bursts } else { Repairs::Flips };

    const LOG: NonNull<FaultLog<D::Protection>> = {
        assert!(D::Protection::ECC == D::OUTLINE.options.is_coded);
        locate::<D, FaultLog<D::Protection>>(D::OUTLINE.control.log).cast()
    };

    pub(super) const TAGS: NonNull<Cell<u16>> =
        locate::<D, Cell<u16>>(D::OUTLINE.control.tags).cast();

    const HEAD: RegionDescriptor = {
        let (control, bytes) = (D::OUTLINE.control, D::OUTLINE.arena_bytes);
        // SAFETY: the plan put the arena there.
        let start = unsafe { D::STORAGE.cast::<u8>().add(D::OUTLINE.arena_offset) };
        let words = locate::<D, u32>(control.arena_words).cast();
        let arena = if bytes > 0 {
            Some((words, NonNull::slice_from_raw_parts(start, bytes)))
        } else {
            None
        };
        let (totals, first_added) =
            (locate::<D, _>(control.totals), locate::<D, _>(control.first_added));
        HeapOf::<D>::head(Self::LOG, first_of(totals), first_of(first_added), arena)
    };

    /// Every use is behind `HAS_HEAP` or `HAS_CHUNKS`, so the test leaves no code.
    #[inline(always)]
    pub(crate) const fn heap() -> HeapOf<D> {
        assert!(Self::HAS_HEAP);
        // SAFETY: these are parts of the set's own statics, sized by its plan, which nothing else uses.
        const { unsafe { HeapRef::new(&Self::HEAD) } }
    }
}

const fn first_of<T>(items: NonNull<[T]>) -> NonNull<T> {
    items.cast()
}

macro_rules! parts {
    ($($name:ident: $item:ty;)*) => {$(
        #[inline(always)]
        pub(super) fn $name(self) -> &'l [$item] {
            // SAFETY: the control is static, is made of cells, and is guarded by the lock that is held.
            unsafe { &*const { locate::<D, $item>(D::OUTLINE.control.$name) }.as_ptr() }
        }
    )*};
}

impl<'l, D: Declaration> Locked<'l, Set<D>> {
    parts! {
        classes: ClassState<D::Protection>;
        queues: Queue<D::Protection>;
        chunk_slots: ChunkSlot<D::Protection>;
        chunk_map: Word<D::Protection>;
        growth: Growth<D::Protection>;
        overflowed: Word<D::Protection>;
    }

    /// The count of requests that could never fit.
    #[inline(always)]
    pub(super) fn too_large(self) -> &'l Word<D::Protection> {
        // SAFETY: the control is static, is made of cells, and is guarded by the lock that is held.
        unsafe {
            &*const { locate::<D, Word<D::Protection>>(D::OUTLINE.control.too_large) }
                .as_ptr()
                .cast()
        }
    }

    /// `Declaration::MISPLACED`, if the set has it.
    #[inline(always)]
    pub(super) fn misplaced(self) -> Option<&'l Cell<u8>> {
        // SAFETY: the byte is static, and is guarded by the lock that is held.
        unsafe {
            const { if D::MISPLACED.is_empty() { None } else { Some(D::MISPLACED.cast()) } }
                .map(|it| it.as_ref())
        }
    }

    #[inline]
    pub(crate) fn heap(self) -> Locked<'l, HeapOf<D>> {
        // SAFETY: the heap has the set's log and lock.
        unsafe { self.shared_with(Set::<D>::heap()) }
    }
}
