//! One block size over memory given at run time.

use core::{
    fmt,
    marker::PhantomData,
    mem::{self, MaybeUninit},
    ptr::NonNull,
};

use crate::{
    AllocError, ClassStatus, DefaultLock, Ecc, Fault, FreeError, Lock, Protection, RegionError,
    RegionErrorKind, ScrubReport, StandaloneStatus,
    code::{
        Checked, Damaged, Journal, Owner, Pointer, Word, address_of,
        scrub::{Cursor, Scrubber, Step},
    },
    pool::{
        LockedPool, PoolState, Shape,
        shape::{MAX_BLOCKS, natural_align},
    },
    status::Faults,
};

/// Blocks of one size, over memory given at run time. Taking and freeing one take constant time.
///
/// With ECC each block costs 2 more bytes of that memory.
///
/// ```
/// use pool_runtime::{Pool, static_memory};
///
/// static FRAMES: Pool = Pool::new();
///
/// FRAMES.init(46, static_memory!(1000).unwrap()).unwrap();
/// assert_eq!((FRAMES.block_size(), FRAMES.block_count()), (48, 20));
///
/// let frame = FRAMES.alloc_raw().unwrap();
/// assert_eq!(FRAMES.status().usage.used, 1);
/// // SAFETY: the frame is not used again.
/// unsafe { FRAMES.free_raw(frame) }.unwrap();
/// ```
pub struct Pool<P: Protection = Ecc, L: Lock = DefaultLock> {
    journal: Journal<P>,
    /// The blocks, followed by their tags. Null until `init`.
    blocks: Pointer<P, u8>,
    block_words: Word<P>,
    /// Not zero from the first `init` on, even if the memory is later lost to damage.
    count: Word<P>,
    state: PoolState<P>,
    cursor: Cursor<P>,
    /// Invariant, so that no coercion can put the pool under a second lock.
    lock: PhantomData<fn(L) -> L>,
}

// SAFETY: every field is touched only under the lock.
unsafe impl<P: Protection, L: Lock> Sync for Pool<P, L> {}
// SAFETY: the memory is `'static`, and belongs to no thread.
unsafe impl<P: Protection, L: Lock> Send for Pool<P, L> {}

impl<P: Protection, L: Lock> Owner for &Pool<P, L> {
    type Protection = P;

    #[inline(always)]
    fn locked<R>(self, f: impl FnOnce(&Journal<P>) -> R) -> R {
        L::__with_address(address_of(self), || f(&self.journal))
    }
}

const MAX_BLOCK_BYTES: usize = 4 << 20;

impl<P: Protection, L: Lock> Pool<P, L> {
    /// A pool with no memory yet. As a static it is all zeros.
    pub const fn new() -> Self {
        // SAFETY: the fields are cells of integers and raw pointers.
        unsafe { mem::zeroed() }
    }

    /// Cuts `memory` into as many blocks as fit, up to 65,535. The size rounds up to a multiple of
    /// 4, and blocks are aligned to the largest power of two that divides it, up to 16.
    ///
    /// # Errors
    ///
    /// If the pool already has memory, no block fits, or the size is 0 or over 4 MiB.
    pub fn init(
        &self,
        block_size: usize,
        memory: &'static mut [MaybeUninit<u8>],
    ) -> Result<(), RegionError> {
        let (skip, shape) = match Self::cut(block_size, memory) {
            Ok(cut) => cut,
            Err(kind) => return Err(RegionError::new(kind, memory)),
        };
        let claimed = self.locked(|journal| {
            let is_new = self.count.read(Word::<P>::MAX, journal) == Ok(0);
            if is_new {
                self.count.set(shape.count());
                self.block_words.set((shape.block_size() / 4) as u32);
            }
            is_new
        });
        if !claimed {
            return Err(RegionError::new(RegionErrorKind::TooMany, memory));
        }
        // SAFETY: `cut` keeps the blocks, and with ECC the tags after them, inside the memory.
        let blocks = unsafe {
            let blocks = NonNull::from(memory).cast::<u8>().add(skip);
            blocks
                .add(shape.bytes())
                .cast::<u16>()
                .write_bytes(0, if P::ECC { shape.tags() } else { 0 });
            blocks
        };
        self.locked(|_| self.blocks.set(Some(blocks)));
        Ok(())
    }

    /// The bytes to skip for alignment, and the blocks that fit after them.
    fn cut(
        block_size: usize,
        memory: &[MaybeUninit<u8>],
    ) -> Result<(usize, Shape), RegionErrorKind> {
        let block_size = match block_size {
            0 => return Err(RegionErrorKind::ZeroBlockSize),
            1..=MAX_BLOCK_BYTES => block_size.next_multiple_of(4),
            _ => return Err(RegionErrorKind::TooLarge),
        };
        let skip = memory.as_ptr().addr().wrapping_neg() % natural_align(block_size);
        let room = memory.len().saturating_sub(skip).min(i32::MAX as usize);
        match room / (block_size + if P::ECC { size_of::<u16>() } else { 0 }) {
            0 => Err(RegionErrorKind::TooSmall),
            count => Ok((skip, Shape::new(block_size, count.min(MAX_BLOCKS)))),
        }
    }

    /// Runs `f` on the blocks, if there are any. Damage to where they are gives the memory up.
    #[inline]
    fn with_core<R>(
        &self,
        journal: &Journal<P>,
        f: impl FnOnce(LockedPool<'_, P>) -> R,
    ) -> Checked<Option<R>> {
        let Some((blocks, shape)) = self.geometry(journal).inspect_err(|Damaged| self.give_up())?
        else {
            return Ok(None);
        };
        // SAFETY: `init` laid the blocks and the zeroed tags out so.
        let core = unsafe {
            LockedPool::new(&self.state, &shape, blocks, blocks.add(shape.bytes()).cast(), journal)
        };
        Ok(Some(f(core)))
    }

    #[inline(never)]
    fn geometry(&self, journal: &Journal<P>) -> Checked<Option<(NonNull<u8>, Shape)>> {
        let block_words = self.block_words.read((MAX_BLOCK_BYTES / 4) as u32, journal)?;
        let count = self.count.read(MAX_BLOCKS as u32, journal)?;
        let blocks = self.blocks.read(journal)?;
        Ok(blocks.map(|blocks| (blocks, Shape::new(block_words as usize * 4, count as usize))))
    }

    #[cold]
    fn give_up(&self) {
        self.blocks.set(None);
        self.block_words.set(1);
        self.count.set(1);
    }

    fn shape(&self) -> Option<Shape> {
        self.locked(|journal| self.with_core(journal, |core| *core.shape())).ok().flatten()
    }

    /// The bytes in a block after rounding, or 0 before `init`.
    pub fn block_size(&self) -> usize {
        self.shape().map_or(0, |shape| shape.block_size())
    }

    /// How many blocks there are, or 0 before `init`.
    pub fn block_count(&self) -> usize {
        self.shape().map_or(0, |shape| shape.count() as usize)
    }

    /// Takes a block, whose bytes are undefined.
    ///
    /// # Errors
    ///
    /// If every block is in use, or there are none yet.
    pub fn alloc_raw(&self) -> Result<NonNull<u8>, AllocError> {
        let block = self.locked(|journal| {
            self.with_core(journal, |core| {
                let block = core.take();
                if block.is_none() {
                    core.count_failure();
                }
                block
            })
        });
        block.ok().flatten().flatten().ok_or(AllocError::Exhausted { class: None })
    }

    /// Gives a block back.
    ///
    /// # Errors
    ///
    /// Refuses a foreign pointer, one inside a block and, with ECC, a block that is already free.
    ///
    /// # Safety
    ///
    /// If `block` is a live block of this pool, the caller owns it and does not use it again.
    /// Without ECC it is not a free block.
    pub unsafe fn free_raw(&self, block: NonNull<u8>) -> Result<(), FreeError> {
        let address = block.addr().get();
        let give = |core: LockedPool<'_, P>| {
            // SAFETY: the address is inside the pool, and the caller vouches for the rest.
            core.holds(address).then(|| unsafe { core.give(address) })
        };
        let outcome = self.locked(|journal| self.with_core(journal, give));
        outcome
            .ok()
            .flatten()
            .flatten()
            .unwrap_or(Err(FreeError::Foreign))
            .map_err(|error| self.refuse_free(error, address))
    }

    /// A snapshot of the figures, in constant time.
    pub fn status(&self) -> StandaloneStatus<ClassStatus> {
        let usage = self.locked(|journal| self.with_core(journal, |core| core.status("pool")));
        let usage =
            usage.ok().flatten().unwrap_or(ClassStatus { name: "pool", ..ClassStatus::default() });
        StandaloneStatus::new("pool", usage, self.locked(Faults::of))
    }

    /// As [`Set::check`](crate::Set::check).
    ///
    /// # Errors
    ///
    /// Names the first damage past repair.
    pub fn check(&self) -> Result<(), Fault> {
        self.locked(|journal| {
            journal
                .inspect(|journal| self.with_core(journal, |core| core.check())?.unwrap_or(Ok(())))
        })
    }

    /// As [`Set::scrub`](crate::Set::scrub).
    pub fn scrub(&self, budget_bytes: usize) -> ScrubReport {
        Scrubber::run(self, &self.cursor, budget_bytes, |scrubber| {
            scrubber.part(&|position, journal| {
                self.with_core(journal, |core| core.scrub(position))
                    .ok()
                    .flatten()
                    .unwrap_or(Step::last(0))
            });
        })
    }
}

impl<P: Protection, L: Lock> Default for Pool<P, L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Protection, L: Lock> fmt::Debug for Pool<P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.status()).finish()
    }
}
