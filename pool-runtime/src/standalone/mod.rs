//! A pool and a heap over memory given at run time. They share the sets' cores.

mod heap;
mod name;
mod pool;
mod status;

pub use heap::Heap;
pub use pool::Pool;
pub use status::StandaloneStatus;

/// Declares `BYTES` of static RAM and hands it out, once, as `Some(&'static mut [MaybeUninit<u8>])`.
/// Running the same call again gives `None`.
///
/// The memory is in `.bss`, on a 16-byte boundary. On cores without atomic swaps, such as
/// Cortex-M0 and RV32IMC, this needs the feature `static_cell` and a `portable-atomic` back end.
///
/// ```
/// let take = || pool_runtime::static_memory!(1024);
/// assert_eq!(take().unwrap().len(), 1024);
/// assert!(take().is_none());
/// ```
///
/// With `section`, the memory is linked there. As with the attribute's option, you vouch that the
/// section is writable RAM of its own. It need not be cleared, and this call does not touch it.
///
/// ```
/// let bank = pool_runtime::static_memory!(4096, section = unsafe(".sdram")).unwrap();
/// assert_eq!(bank.len(), 4096);
/// ```
#[cfg(any(target_has_atomic = "8", feature = "static_cell"))]
#[macro_export]
macro_rules! static_memory {
    ($bytes:expr $(, section = unsafe($section:literal))? $(,)?) => {{
        // Mach-O names sections differently, and a PC test gains nothing from the placement.
        $(#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = $section))])?
        static __STATIC_MEMORY: $crate::__private::MemoryCell<{ $bytes }> =
            $crate::__private::MemoryCell::new();
        static __TICKET: $crate::__private::Ticket = $crate::__private::Ticket::new();
        // SAFETY: nothing else can name these two, so the memory has no other ticket.
        unsafe { $crate::__private::MemoryCell::take(&__STATIC_MEMORY, &__TICKET) }
    }};
    ($bytes:expr, $($other:tt)+) => {
        ::core::compile_error!(
            "write `static_memory!(BYTES, section = unsafe(\".name\"))`: you vouch that the linker \
             puts that section in writable RAM of its own"
        )
    };
}

/// On this core, it needs the feature `static_cell`.
#[cfg(not(any(target_has_atomic = "8", feature = "static_cell")))]
#[macro_export]
macro_rules! static_memory {
    ($($arguments:tt)*) => {
        ::core::compile_error!(
            "this core has no atomic swap: turn on pool-runtime's feature `static_cell` and, unless \
             your HAL picks a back end, `cargo add portable-atomic -F critical-section`"
        )
    };
}

#[cfg(any(target_has_atomic = "8", feature = "static_cell"))]
pub(crate) mod memory_cell {
    use core::{cell::UnsafeCell, mem::MaybeUninit};

    use static_cell::ConstStaticCell;

    /// Can be taken once. It is apart from the memory, whose section start-up code may not clear.
    #[doc(hidden)]
    pub struct Ticket(ConstStaticCell<()>);

    impl Ticket {
        #[allow(clippy::new_without_default, reason = "only ever a static")]
        pub const fn new() -> Self {
            Self(ConstStaticCell::new(()))
        }
    }

    #[doc(hidden)]
    #[repr(align(16))]
    pub struct MemoryCell<const BYTES: usize>(UnsafeCell<[MaybeUninit<u8>; BYTES]>);

    // SAFETY: only the one caller that takes the ticket reaches inside.
    unsafe impl<const BYTES: usize> Sync for MemoryCell<BYTES> {}

    impl<const BYTES: usize> MemoryCell<BYTES> {
        #[allow(clippy::new_without_default, reason = "only ever a static")]
        pub const fn new() -> Self {
            Self(UnsafeCell::new([MaybeUninit::uninit(); BYTES]))
        }

        /// # Safety
        ///
        /// Every call for this memory passes the same ticket.
        #[allow(clippy::mut_from_ref, reason = "the ticket makes it unique")]
        pub unsafe fn take(
            &'static self,
            ticket: &'static Ticket,
        ) -> Option<&'static mut [MaybeUninit<u8>]> {
            ticket.0.try_take()?;
            // SAFETY: the ticket is taken only once, so this is the only reference.
            Some(unsafe { &mut *self.0.get() })
        }
    }
}
