//! The owner of a value that corrects its own flipped bits.

use core::{
    alloc::Layout,
    fmt,
    marker::PhantomData,
    mem::{ManuallyDrop, MaybeUninit},
    ops::Range,
    ptr::NonNull,
};

use bytemuck::NoUninit;

use super::{
    AnnounceOnDrop, PoolBox, dangling, require_class_in, sealable::Sealable,
    sealed_bytes::SealedBytes,
};
use crate::{
    AllocError, Fault, FaultKind, NewError, PoolSet,
    copy::{WORD_BYTES, read_value},
    ecc::{Coding, Damaged, Word, address_of, an_code, hamming::UNIT_BYTES},
    owner::lock,
    route::Block,
    set::{Class, Declaration, SetOf},
};

type ProtectionOf<S> = <<S as PoolSet>::__Declared as Declaration>::Protection;

/// In place of a block: the value has no bytes.
const NO_BLOCK: u32 = an_code::MAX;
/// In place of a block: the handle was damaged past repair, and that has been counted.
const LOST: u32 = an_code::MAX - 1;

/// A value that survives any single flipped bit, in its block, its check bits or this handle.
///
/// The value is *sealed*: it is only ever copied in and out, and is checked on each read and by
/// [`scrub`](crate::Set::scrub). Two flips in one *unit* of 128 bytes are reported, never read.
/// Each call takes time in proportion to the units that it touches, and locks for one at a time.
///
/// It lives in a declared block, never in a chunk or on the heap, and needs a set with ECC.
///
/// ```
/// #[pool_runtime::memory_pools(tables = 1KiBx2)]
/// mod config {}
/// use config::EccBox;
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let mut gains = EccBox::new([100u16; 512])?;
/// gains.set(3, 250)?; // touches one unit of the eight
/// assert_eq!(gains.get(3)?, 250);
///
/// gains.update(|all| all.reverse())?;
/// assert_eq!(gains.read()?[508], 250);
/// # Ok(())
/// # }
/// ```
///
/// A type of your own needs [`NoUninit`]. Unless you depend on `bytemuck` yourself, tell the derive
/// where to find it:
///
/// ```
/// #[derive(Clone, Copy, pool_runtime::NoUninit)]
/// #[bytemuck(crate = "pool_runtime::bytemuck")]
/// #[repr(C)]
/// struct Limits {
///     low: i16,
///     high: i16,
/// }
/// ```
pub struct EccBox<T: ?Sized + Sealable, S: PoolSet> {
    /// The class's position above the block's 16-bit index. Repaired in place, under the lock.
    block: Word<ProtectionOf<S>>,
    len: T::Len<Word<ProtectionOf<S>>>,
    owns: PhantomData<T>,
}

// SAFETY: the box owns its value, and every set may be used from any thread.
unsafe impl<T: ?Sized + Sealable + Send, S: PoolSet> Send for EccBox<T, S> {}
// SAFETY: a shared box only copies the value out, and repairs it and itself under the lock.
unsafe impl<T: ?Sized + Sealable + Sync, S: PoolSet> Sync for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> Unpin for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> core::panic::UnwindSafe for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> core::panic::RefUnwindSafe for EccBox<T, S> {}

/// What a handle stands for.
pub(super) struct Opened<S: PoolSet> {
    /// `None` if the value has no bytes.
    bytes: Option<SealedBytes<S::__Declared>>,
    /// The length of a slice, or 1.
    pub(super) len: usize,
}

impl<T: ?Sized + Sealable, S: PoolSet> EccBox<T, S> {
    /// Each constructor names this itself, so that the error points at its caller.
    pub(super) const HAS_ECC: () =
        assert!(ProtectionOf::<S>::ECC, "`EccBox` needs error correction: remove `ecc = false`");

    /// Seals `len` elements from `source` into a block.
    ///
    /// # Safety
    ///
    /// `source` has them. Unless they have no bytes, the caller gives up the block at `address`,
    /// which has room for them and which `class` holds.
    unsafe fn seal_at(
        place: Option<(Class<S::__Declared>, usize)>,
        source: NonNull<u8>,
        len: usize,
    ) -> Self {
        let () = Self::HAS_ECC;
        let block = place.map_or(NO_BLOCK, |(class, address)| {
            let index = class.plan().shape.index_at((address - class.blocks().addr().get()) as u32);
            let bytes = len * T::ELEMENT.size();
            // SAFETY: the caller vouches for the block and the source. A whole write cannot fail.
            let _ = unsafe { SealedBytes::new(class, index, bytes).write(0..bytes, source) };
            (class.position() as u32) << 16 | index
        });
        Self { block: Word::new(block), len: T::new_len(Word::new(len as u32)), owns: PhantomData }
    }

    /// Seals a copy of `value` in a new block.
    pub(super) fn copy_of(value: &T) -> Result<Self, AllocError> {
        let (layout, len) = (Layout::for_value(value), value.elements());
        let size = layout.size();
        if len > an_code::MAX as usize {
            return Err(SetOf::<S>::refuse_oversized(size));
        }
        let mut place = None;
        if size > 0 {
            let address = SetOf::<S>::allocate_declared(layout)?.into_raw().addr().get();
            place = Class::holding(address).map(|class| (class, address));
        }
        // SAFETY: the block is new, declared, and large enough.
        Ok(unsafe { Self::seal_at(place, NonNull::from(value).cast(), len) })
    }

    /// Checks and repairs the handle.
    #[inline(always)]
    fn open(&self) -> Result<Opened<S>, Fault> {
        let words = lock(
            SetOf::<S>::new(),
            #[inline(always)]
            |locked| {
                let read = |word: &Word<ProtectionOf<S>>| {
                    word.read(an_code::MAX, locked.log()).unwrap_or_else(|Damaged(_)| {
                        word.set(0);
                        self.block.set(LOST);
                        LOST
                    })
                };
                let len = T::len_word(&self.len).map_or(1, read);
                (read(&self.block), len as usize)
            },
        );
        let (block, len) = words;
        let (index, bytes) = (block & 0xFFFF, len.saturating_mul(T::ELEMENT.size()));
        match Class::at((block >> 16) as usize) {
            Some(class)
                if index < class.plan().shape.count()
                    && bytes.wrapping_sub(1) < class.block_size() =>
            {
                // SAFETY: the handle owns that block, and gives out no reference into it.
                Ok(Opened { bytes: Some(unsafe { SealedBytes::new(class, index, bytes) }), len })
            }
            None if block == NO_BLOCK && bytes == 0 => Ok(Opened { bytes: None, len }),
            _ => Err(Fault::new(FaultKind::DamagedBookkeeping, address_of(self))),
        }
    }

    /// Runs `f` on the opened handle, then tells the hook of any faults.
    #[inline(always)]
    pub(super) fn access<R, E: From<Fault>>(
        &self,
        f: impl FnOnce(Opened<S>) -> Result<R, E>,
    ) -> Result<R, E> {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        f(self.open()?)
    }

    /// The value's address, for diagnostics and for tests that flip its bits. It is null once the
    /// handle is damaged past repair. Reading through it races with the scrubber.
    pub fn as_ptr(&self) -> *const T {
        let opened =
            self.access(|opened| Ok::<_, Fault>((opened.start::<T>().as_ptr(), opened.len)));
        let (start, len) = opened.unwrap_or((core::ptr::null_mut(), 0));
        T::pointer(start, len)
    }

    /// Checks the value, and makes it a plain one in the same block.
    ///
    /// # Errors
    ///
    /// Hands the box back if a unit, or the handle, is damaged past repair.
    pub fn unseal(self) -> Result<PoolBox<T, S>, Self> {
        let checked = self.access(|opened| {
            // SAFETY: the value is sealed.
            let verify =
                |bytes: &SealedBytes<_>| unsafe { bytes.verify(0..opened.len * T::ELEMENT.size()) };
            opened.bytes.as_ref().map_or(Ok(()), verify).map(|()| opened)
        });
        let Ok(opened) = checked else { return Err(self) };
        let _no_longer_the_owner = ManuallyDrop::new(self);
        opened.bytes.iter().for_each(SealedBytes::release);
        // SAFETY: the value is whole, and its block was taken for this layout.
        Ok(unsafe { PoolBox::from_raw(T::pointer(opened.start::<T>().as_ptr(), opened.len)) })
    }
}

/// Room for a copy, aligned so that it is made a word at a time.
#[repr(C, align(4))]
pub(super) struct OnWords<V>(pub(super) MaybeUninit<V>);

impl<S: PoolSet> Opened<S> {
    fn start<T: ?Sized + Sealable>(&self) -> NonNull<u8> {
        self.bytes.as_ref().map_or(dangling(T::ELEMENT), SealedBytes::start)
    }

    /// Fills `out`, unless it fails.
    ///
    /// # Safety
    ///
    /// A `V` lies at `offset` in the value.
    #[inline(always)]
    pub(super) unsafe fn read<V>(&self, offset: usize, out: &mut OnWords<V>) -> Result<(), Fault> {
        match &self.bytes {
            // SAFETY: the value is sealed, and `out` has room.
            Some(bytes) if size_of::<V>() > 0 => unsafe {
                bytes.read(offset..offset + size_of::<V>(), NonNull::from(out).cast())
            },
            _ => Ok(()),
        }
    }

    /// # Safety
    ///
    /// `new` has no padding, and one like it lies at `offset` in the value.
    #[inline(always)]
    pub(super) unsafe fn write<V: ?Sized>(&self, offset: usize, new: &V) -> Result<(), Fault> {
        let range: Range<usize> = offset..offset + size_of_val(new);
        match &self.bytes {
            // SAFETY: the value is sealed, and the caller vouches for the rest.
            Some(bytes) if !range.is_empty() => unsafe {
                bytes.write(range, NonNull::from(new).cast())
            },
            _ => Ok(()),
        }
    }
}

impl<T: NoUninit, S: PoolSet> EccBox<T, S> {
    /// Seals `value` in a block. The build fails if it fits no class.
    ///
    /// # Errors
    ///
    /// Hands the value back if there is no declared block for it.
    pub fn new(value: T) -> Result<Self, NewError<T>> {
        const {
            require_class_in::<S>(
                Layout::new::<T>(),
                "An `EccBox` needs a declared block: add a class that fits",
            );
        }
        let () = Self::HAS_ECC;
        Self::copy_of(&value).map_err(|error| NewError::new(value, error))
    }

    /// A copy of the value. A flipped bit is repaired on the way.
    ///
    /// # Errors
    ///
    /// If a unit, or the handle, is damaged past repair.
    #[inline]
    pub fn read(&self) -> Result<T, Fault> {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        let (opened, mut out) = (self.open()?, OnWords::<T>(MaybeUninit::uninit()));
        let size = size_of::<T>();
        let copies_quickly = size <= 32 || (size <= UNIT_BYTES && size.is_multiple_of(WORD_BYTES));
        // SAFETY: the value is a sealed `T`, and `out` is read only once it is filled.
        unsafe {
            match &opened.bytes {
                Some(bytes) if copies_quickly => bytes.read_only_unit(),
                _ => {
                    opened.read(0, &mut out)?;
                    Ok(read_value(NonNull::from(&out).cast()))
                }
            }
        }
    }

    /// Replaces the value, which also heals dead units. If the handle itself is damaged past
    /// repair, nothing is written, and `read` goes on saying so.
    pub fn write(&mut self, value: T) {
        // SAFETY: the value is a `T`, which has no padding.
        let _ = self.access(|opened| unsafe { opened.write(0, &value) });
    }

    /// Reads the value, lets `change` work on the copy, and writes it back.
    ///
    /// # Errors
    ///
    /// As `read`. `change` is then not called.
    pub fn update<R>(&mut self, change: impl FnOnce(&mut T) -> R) -> Result<R, Fault> {
        let mut value = self.read()?;
        let result = change(&mut value);
        // SAFETY: the value is a `T`, which has no padding.
        self.access(|opened| unsafe { opened.write(0, &value) }).map(|()| result)
    }
}

impl<T: ?Sized + Sealable, S: PoolSet> PoolBox<T, S> {
    /// Puts the value under error correction, in the same block.
    ///
    /// # Errors
    ///
    /// Hands the box back if its block is in a chunk or on the heap, where there are no check bits,
    /// or if it has more than 4,194,303 elements.
    pub fn seal(self) -> Result<EccBox<T, S>, Self> {
        let () = EccBox::<T, S>::HAS_ECC;
        let (address, len) = (self.value.addr().get(), T::elements(&self));
        let place = match (size_of_val::<T>(&self), Class::holding(address)) {
            _ if len > an_code::MAX as usize => return Err(self),
            (0, _) => None,
            (_, Some(class)) => Some((class, address)),
            (_, None) => return Err(self),
        };
        // SAFETY: the box gives its block up, and the block holds the value.
        Ok(unsafe { EccBox::seal_at(place, Self::into_non_null(self).cast(), len) })
    }
}

impl<T: ?Sized + Sealable, S: PoolSet> Drop for EccBox<T, S> {
    fn drop(&mut self) {
        // A handle that is lost leaks its block: any other choice might free someone else's.
        let _ = self.access(|opened| {
            if let Some(bytes) = opened.bytes {
                bytes.release();
                // SAFETY: the handle owned the block, and the scrubber has let go of it.
                let _counted =
                    SetOf::<S>::free(unsafe { Block::from_raw(SetOf::<S>::new(), bytes.start()) });
            }
            Ok::<_, Fault>(())
        });
    }
}

/// Shows the address, not the value: reading may fail, and may repair.
impl<T: ?Sized + Sealable, S: PoolSet> fmt::Debug for EccBox<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EccBox").field(&self.as_ptr().cast::<u8>()).finish()
    }
}

#[cfg(feature = "defmt")]
impl<T: ?Sized + Sealable, S: PoolSet> defmt::Format for EccBox<T, S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "EccBox({})", self.as_ptr().cast::<u8>());
    }
}
