//! A pool and a heap over memory given at run time. They share the sets' cores.

mod heap;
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
#[cfg(any(target_has_atomic = "8", feature = "static_cell"))]
#[macro_export]
macro_rules! static_memory {
    ($bytes:expr) => {{
        static STATIC_MEMORY: $crate::__private::MemoryCell<{ $bytes }> =
            $crate::__private::MemoryCell::new();
        STATIC_MEMORY.take()
    }};
}

/// On this core, it needs the feature `static_cell`.
#[cfg(not(any(target_has_atomic = "8", feature = "static_cell")))]
#[macro_export]
macro_rules! static_memory {
    ($bytes:expr) => {
        ::core::compile_error!(
            "this core has no atomic swap: turn on pool-runtime's feature `static_cell` and, unless \
             your HAL picks a back end, `cargo add portable-atomic -F critical-section`"
        )
    };
}

#[cfg(any(target_has_atomic = "8", feature = "static_cell"))]
pub(crate) mod memory_cell {
    use core::mem::MaybeUninit;

    use static_cell::ConstStaticCell;

    #[repr(align(16))]
    struct Aligned<const BYTES: usize>([MaybeUninit<u8>; BYTES]);

    #[doc(hidden)]
    pub struct MemoryCell<const BYTES: usize>(ConstStaticCell<Aligned<BYTES>>);

    impl<const BYTES: usize> MemoryCell<BYTES> {
        #[allow(clippy::new_without_default, reason = "only ever a static")]
        pub const fn new() -> Self {
            Self(ConstStaticCell::new(Aligned([MaybeUninit::uninit(); BYTES])))
        }

        pub fn take(&'static self) -> Option<&'static mut [MaybeUninit<u8>]> {
            self.0.try_take().map(|memory| &mut memory.0[..])
        }
    }
}
