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
    AnnounceOnDrop, PoolBox, dangling,
    ecc_handle::{Handle, MAX_LEN, Opened},
    require_class_in,
    sealable::Sealable,
    sealed_bytes::SealedBytes,
};
use crate::{
    AllocError, Fault, NewError, PoolSet,
    ecc::seal::UNIT_BYTES,
    owner::lock,
    platform::copy::{OnWords, WORD_BYTES, copy_value, read_value},
    report::caller::here,
    set::{CallerIn, Class, Declaration, Layer, SetOf},
};

/// A value that survives any single flipped bit, in its block, its check bits or this handle.
///
/// The value is *sealed*: it is only ever copied in and out, and is checked on each read and by
/// [`scrub`](crate::Set::scrub). In one *unit* of 128 bytes, two flips, or any damage within 8 adjacent
/// bits or an aligned word, are reported and never read.
/// Under `ecc = burst`, any damage within 8 adjacent bits of a unit is repaired.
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
    handle: Handle<T, S::__Declared>,
    owns: PhantomData<T>,
}

// SAFETY: the box owns its value, and every set may be used from any thread.
unsafe impl<T: ?Sized + Sealable + Send, S: PoolSet> Send for EccBox<T, S> {}
// SAFETY: a shared box only copies the value out, and repairs it and itself under the lock.
unsafe impl<T: ?Sized + Sealable + Sync, S: PoolSet> Sync for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> Unpin for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> core::panic::UnwindSafe for EccBox<T, S> {}
impl<T: ?Sized + Sealable, S: PoolSet> core::panic::RefUnwindSafe for EccBox<T, S> {}

impl<T: ?Sized + Sealable, S: PoolSet> EccBox<T, S> {
    /// Each constructor names this itself, so that the error points at its caller.
    pub(super) const HAS_ECC: () = assert!(
        S::__Declared::OUTLINE.options.seals,
        "`EccBox` needs error correction: remove `ecc = false`"
    );

    /// Seals `len` elements from `source` into a block.
    ///
    /// # Safety
    ///
    /// `source` has them. Unless they have no bytes, the caller gives up the block at `address`,
    /// which has room for them and which `class` holds. `len` is at most `MAX_LEN`.
    unsafe fn seal_at(
        place: Option<(Class<S::__Declared>, usize)>,
        source: NonNull<u8>,
        len: usize,
    ) -> Self {
        let () = Self::HAS_ECC;
        let place = place.map(|(class, address)| {
            let (index, bytes) = (class.index_of(address), len * T::ELEMENT.size());
            // SAFETY: the caller owns the block, and it is not sealed yet.
            unsafe { <S::__Declared as Declaration>::Layers::set_sealed(class, index, true) };
            // SAFETY: the block is the box's, and the source has `bytes` bytes. A whole write cannot fail.
            let _ = unsafe { SealedBytes::new(class, index, bytes).write(0..bytes, source) };
            (class, index)
        });
        // SAFETY: the elements were just sealed there.
        Self { handle: unsafe { Handle::new(place, len) }, owns: PhantomData }
    }

    /// Seals a copy of `value` in a new block.
    pub(super) fn copy_of(value: &T, caller: CallerIn<S>) -> Result<Self, AllocError> {
        let (layout, len) = (Layout::for_value(value), value.elements());
        let size = layout.size();
        if len > MAX_LEN {
            return Err(SetOf::<S>::refuse_oversized(size, caller));
        }
        let mut place = None;
        if size > 0 {
            let address = SetOf::<S>::allocate_declared(layout, caller)?.addr().get();
            place = Class::holding(address).map(|class| (class, address));
        }
        // SAFETY: the block is new, declared, and large enough.
        Ok(unsafe { Self::seal_at(place, NonNull::from(value).cast(), len) })
    }

    /// Runs `f` on the opened handle, then tells the hook of any faults.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn access<R, E: From<Fault>>(
        &self,
        f: impl FnOnce(Opened<S::__Declared>) -> Result<R, E>,
    ) -> Result<R, E> {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        f(self.handle.open()?)
    }

    /// The value's address, for diagnostics and for tests that flip its bits. It is null once the
    /// handle is damaged past repair. Reading through it races with the scrubber.
    pub fn as_ptr(&self) -> *const T {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        self.address()
    }

    /// As `as_ptr`, but any fault is left for the next call to announce: a hook that logs must not
    /// run inside a formatter.
    fn address(&self) -> *const T {
        match self.handle.open() {
            Ok(opened) => T::pointer(opened.start::<T>().as_ptr(), opened.len),
            Err(_) => T::pointer(core::ptr::null_mut(), 0),
        }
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
        opened.bytes.iter().for_each(SealedBytes::unseal);
        // SAFETY: the value is whole, and its block was taken for this layout.
        Ok(unsafe { PoolBox::from_raw(T::pointer(opened.start::<T>().as_ptr(), opened.len)) })
    }
}

impl<D: Declaration> Opened<D> {
    fn start<T: ?Sized + Sealable>(&self) -> NonNull<u8> {
        self.bytes.as_ref().map_or(dangling(T::ELEMENT), SealedBytes::start)
    }

    /// Fills `out`, unless it fails.
    ///
    /// # Safety
    ///
    /// A `V` lies at `offset` in the value.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn write<V: ?Sized>(&self, offset: usize, new: &V) -> Result<(), Fault> {
        let range: Range<usize> = offset..offset + size_of_val(new);
        match &self.bytes {
            // SAFETY: the value is sealed, the range is inside it, and the other end has room.
            Some(bytes) if !range.is_empty() => unsafe {
                bytes.write(range, NonNull::from(new).cast())
            },
            _ => Ok(()),
        }
    }
}

impl<T: NoUninit, S: PoolSet> EccBox<T, S> {
    /// Whether a value is one unit, and is copied in a few instructions, so that the common case
    /// takes one lock.
    const IS_SMALL: bool = match size_of::<T>() {
        0 => false,
        size => size <= 32 || (size <= UNIT_BYTES && size.is_multiple_of(WORD_BYTES)),
    };

    /// Seals `value` in a block. The build fails if it fits no class.
    ///
    /// # Errors
    ///
    /// Hands the value back if there is no declared block for it.
    #[inline(always)]
    #[track_caller]
    pub fn new(value: T) -> Result<Self, NewError<T>> {
        const {
            require_class_in::<S>(
                Layout::new::<T>(),
                "An `EccBox` needs a declared block: add a class that fits",
            );
        }
        let () = Self::HAS_ECC;
        Self::new_for(value, here())
    }

    fn new_for(value: T, caller: CallerIn<S>) -> Result<Self, NewError<T>> {
        Self::copy_of(&value, caller).map_err(|error| NewError::new(value, error))
    }

    /// A copy of the value. A flipped bit is repaired on the way.
    ///
    /// # Errors
    ///
    /// If a unit, or the handle, is damaged past repair.
    #[inline]
    pub fn read(&self) -> Result<T, Fault> {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        if !Self::IS_SMALL {
            return self.read_anywhere();
        }
        let whole = lock(
            SetOf::<S>::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            // SAFETY: the value is a sealed `T` of one unit, and the lock is held.
            |locked| unsafe {
                Some(read_value::<T>(
                    self.handle.in_preferred_class()?.words_if_whole::<T>(locked)?,
                ))
            },
        );
        match whole {
            // The optimiser moves a value of words with `memcpy`, which is slower than this.
            Some(ref value) if align_of::<T>() >= WORD_BYTES => {
                // SAFETY: it is a `T`, which is aligned for words.
                Ok(unsafe { read_value(NonNull::from(value).cast()) })
            }
            Some(value) => Ok(value),
            None => self.read_anywhere(),
        }
    }

    #[inline(never)]
    fn read_anywhere(&self) -> Result<T, Fault> {
        let mut out = OnWords::<T>(MaybeUninit::uninit());
        // SAFETY: the value is a sealed `T`, and `out` is read only once it is filled.
        unsafe {
            self.handle.open()?.read(0, &mut out)?;
            Ok(read_value(NonNull::from(&out).cast()))
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn replace(&mut self, value: &T) -> Result<(), Fault> {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        if !Self::IS_SMALL {
            return self.write_anywhere(value);
        }
        let mut copy = OnWords(MaybeUninit::uninit());
        copy_value(value, &mut copy);
        // SAFETY: the copy was filled, a `T` has no padding, and the handle is not shared.
        unsafe {
            match self.handle.in_preferred_class() {
                Some(bytes) => bytes.write_only_unit(&copy),
                None => self.write_anywhere(copy.0.assume_init_ref())?,
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn write_anywhere(&mut self, value: &T) -> Result<(), Fault> {
        // SAFETY: the value is a `T`, which has no padding.
        unsafe { self.handle.open()?.write(0, value) }
    }

    /// Replaces the value, which also heals dead units. If the handle itself is damaged past
    /// repair, nothing is written, and `read` goes on saying so.
    #[inline]
    pub fn write(&mut self, value: T) {
        let _logged = self.replace(&value);
    }

    /// Reads the value, lets `change` work on the copy, and writes it back.
    ///
    /// # Errors
    ///
    /// As `read`. `change` is then not called.
    pub fn update<R>(&mut self, change: impl FnOnce(&mut T) -> R) -> Result<R, Fault> {
        let mut value = self.read()?;
        let result = change(&mut value);
        self.replace(&value).map(|()| result)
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
        if SetOf::<S>::HAS_LAYERS && size_of_val::<T>(&self) > 0 {
            SetOf::<S>::notify(crate::set::Notice::Sealing { address });
        }
        let place = match (size_of_val::<T>(&self), Class::holding(address)) {
            _ if len > MAX_LEN => return Err(self),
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
                let _logged = unsafe { SetOf::<S>::free_anywhere(bytes.start()) };
            }
            Ok::<_, Fault>(())
        });
    }
}

/// Shows the address, not the value: reading may fail, and may repair.
impl<T: ?Sized + Sealable, S: PoolSet> fmt::Debug for EccBox<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EccBox").field(&self.address().cast::<u8>()).finish()
    }
}

#[cfg(feature = "defmt")]
impl<T: ?Sized + Sealable, S: PoolSet> defmt::Format for EccBox<T, S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "EccBox({})", self.address().cast::<u8>());
    }
}
