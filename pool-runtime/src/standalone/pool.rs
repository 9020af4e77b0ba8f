//! One block size over memory given at run time.

use core::{
    cell::Cell,
    fmt,
    marker::PhantomData,
    mem::{self, MaybeUninit},
    ptr::NonNull,
};

use crate::{
    AllocError, ClassStatus, DefaultLock, Ecc, Fault, FreeError, Lock, Protection, RegionError,
    RegionErrorKind, ScrubReport, StandaloneStatus,
    ecc::{Checked, Damaged, FaultLog, Pointer, Word, address_of},
    owner::{Locked, Owner, check_in_steps, lock},
    pool::{
        FreeList, LockedPool, Shape,
        shape::{MAX_BLOCKS, natural_align},
    },
    scrub::{Cursor, Scrubbed, Scrubber, Step},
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
    state: PoolState<P>,
    /// Invariant, so that no coercion can put the pool under a second lock.
    lock: PhantomData<fn(L) -> L>,
}

#[repr(C)]
struct PoolState<P: Protection> {
    log: FaultLog<P>,
    /// The blocks, followed by their tags. Null until `init`.
    blocks: Pointer<P, u8>,
    /// The words in a block. With ECC they are in two parts, each small enough for a sure repair.
    block_words_low: Word<P>,
    block_words_high: P::IfEcc<Word<P>>,
    /// Not zero from the first `init` on, even if the memory is later lost to damage.
    count: Word<P>,
    list: FreeList<P>,
    failed: Word<P>,
    cursor: Cursor<P>,
}

// SAFETY: the state is touched only under the lock.
unsafe impl<P: Protection, L: Lock> Sync for Pool<P, L> {}
// SAFETY: the memory is `'static`, and belongs to no thread.
unsafe impl<P: Protection, L: Lock> Send for Pool<P, L> {}

// SAFETY: the log is the pool's own.
unsafe impl<P: Protection, L: Lock> Owner for &Pool<P, L> {
    type Protection = P;
    type Lock = L;

    #[inline(always)]
    fn log(self) -> NonNull<FaultLog<P>> {
        NonNull::from(&self.state.log)
    }
}

impl<P: Protection, L: Lock> Scrubbed for &Pool<P, L> {
    fn cursor<'l>(locked: Locked<'l, Self>) -> &'l Cursor<P>
    where
        Self: 'l,
    {
        &locked.owner().state.cursor
    }
}

impl<P: Protection> PoolState<P> {
    /// Each word is stored plus one, so that a zeroed word is no size.
    fn set_shape(&self, shape: Shape) {
        let words = (shape.block_size() / 4) as u32;
        self.count.set(shape.count());
        self.block_words_low.set(if P::ECC { (words & 0xFFFF) + 1 } else { words });
        P::if_ecc(&self.block_words_high).inspect(|high| high.set((words >> 16) + 1));
    }

    #[inline(never)]
    fn geometry(&self) -> Checked<Option<(NonNull<u8>, Shape)>> {
        let (mut words, count) = (
            self.block_words_low.read(1 << 16, &self.log)?,
            self.count.read(MAX_BLOCKS as u32, &self.log)?,
        );
        let high = P::if_ecc(&self.block_words_high)
            .map_or(Ok(0), |high| high.read(1 << 16, &self.log))?;
        let Some(blocks) = self.blocks.read(&self.log)? else { return Ok(None) };
        if P::ECC {
            if words == 0 || high == 0 || count == 0 {
                return Err(self.log.damaged(address_of(&self.count)));
            }
            words = (high - 1) << 16 | (words - 1);
        }
        Ok(Some((blocks, Shape::new(words as usize * 4, count as usize))))
    }

    /// Runs `f` on the blocks, if there are any. Damage to where they are gives the memory up.
    #[inline]
    fn with_core<R>(&self, f: impl FnOnce(LockedPool<'_, P>) -> R) -> Checked<Option<R>> {
        let give_up = |_: &Damaged| {
            self.blocks.set(None);
            self.set_shape(Shape::new(4, 1));
        };
        let Some((blocks, shape)) = self.geometry().inspect_err(give_up)? else { return Ok(None) };
        // SAFETY: `init` laid the blocks and the zeroed tags out so.
        let core = unsafe {
            LockedPool::new(&self.list, &shape, blocks, blocks.add(shape.bytes()).cast(), &self.log)
        };
        Ok(Some(f(core)))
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
        let claimed = self.locked(|state| {
            (state.count.read(MAX_BLOCKS as u32, &state.log) == Ok(0))
                .then(|| state.set_shape(shape))
                .is_some()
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
        self.locked(|state| {
            // Damage between the locks may have cost the pool its shape.
            state.set_shape(shape);
            state.blocks.set(Some(blocks));
        });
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

    fn locked<R>(&self, f: impl FnOnce(&PoolState<P>) -> R) -> R {
        lock(self, |locked| f(&locked.owner().state))
    }

    fn with_core<R>(&self, f: impl FnOnce(&PoolState<P>, LockedPool<'_, P>) -> R) -> Option<R> {
        self.locked(|state| state.with_core(|core| f(state, core))).ok().flatten()
    }

    fn shape(&self) -> Option<Shape> {
        self.with_core(|_, core| *core.shape())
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
        let block = self.with_core(|state, core| {
            core.allocate().ok_or_else(|| state.failed.count_one(&state.log)).ok()
        });
        block.flatten().ok_or(AllocError::Exhausted { class: None })
    }

    /// Gives a block back.
    ///
    /// # Errors
    ///
    /// Refuses a foreign pointer, one inside a block, and a block that is already free.
    ///
    /// # Safety
    ///
    /// If `block` is a live block of this pool, the caller owns it and does not use it again.
    /// Without ECC, if it is a free block, it has not been written since its free, and the core is Arm,
    /// RISC-V or x86.
    pub unsafe fn free_raw(&self, block: NonNull<u8>) -> Result<(), FreeError> {
        let address = block.addr().get();
        // SAFETY: the address is inside the pool, and its block is given up.
        let outcome =
            self.with_core(|_, core| core.holds(address).then(|| unsafe { core.free(address) }));
        outcome
            .flatten()
            .unwrap_or(Err(FreeError::Foreign))
            .map_err(|error| self.locked(|state| state.log.refuse_free(error, address)))
    }

    /// A snapshot of the figures, in constant time.
    pub fn status(&self) -> StandaloneStatus<ClassStatus> {
        let usage = self.with_core(|state, core| ClassStatus {
            failed: state.failed.count(&state.log) as usize,
            ..core.status()
        });
        let usage = ClassStatus { name: "pool", ..usage.unwrap_or_default() };
        StandaloneStatus::new("pool", usage, self.locked(|state| state.log.snapshot()))
    }

    /// Restarts the peak, if no block is in use.
    pub fn restart_peak(&self) {
        self.with_core(|_, core| core.restart_peak());
    }

    /// As [`Set::check`](crate::Set::check).
    ///
    /// # Errors
    ///
    /// Names the first damage past repair.
    pub fn check(&self) -> Result<(), Fault> {
        lock(self, Scrubber::read_cursor);
        check_in_steps(self, |locked| {
            Ok(locked.owner().state.with_core(|core| core.check())?.transpose()?.unwrap_or(true))
        })
    }

    /// As [`Set::scrub`](crate::Set::scrub).
    pub fn scrub(&self, budget_bytes: usize) -> ScrubReport {
        Scrubber::run(self, budget_bytes, |scrubber| {
            scrubber.part(&|position, locked| {
                let state = &locked.owner().state;
                state.failed.count(&state.log);
                state
                    .with_core(|core| core.scrub(position, &Cell::new(None)))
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
