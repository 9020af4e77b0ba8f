//! A lock that the firmware's C code provides.

use super::Lock;

unsafe extern "C" {
    fn pool_runtime_lock() -> usize;
    fn pool_runtime_unlock(state: usize);
}

/// A lock made of two C functions, so that an RTOS's own lock needs no Rust. Name it with
/// `lock = pool_runtime::ExternLock`, and define what the package's `include/pool_lock.h` declares.
/// For FreeRTOS on one Cortex-M3, M4 or M7 core:
///
/// ```c
/// uintptr_t pool_runtime_lock(void) { return portSET_INTERRUPT_MASK_FROM_ISR(); }
/// void pool_runtime_unlock(uintptr_t state) { portCLEAR_INTERRUPT_MASK_FROM_ISR(state); }
/// ```
///
/// On RISC-V those two macros do nothing, and on several cores they are not enough.
///
/// Whoever defines them makes the promises of a [`Lock`]. All sets that name it share them.
#[derive(Debug)]
pub enum ExternLock {}

struct Held(usize);

impl Drop for Held {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the lock is held, and this is the state that taking it gave.
        unsafe { pool_runtime_unlock(self.0) };
    }
}

// SAFETY: safe code cannot define the two functions, and their header asks what `Lock` does.
unsafe impl Lock for ExternLock {
    #[inline(always)]
    fn with<R>(f: impl FnOnce() -> R) -> R {
        // SAFETY: dropping `_held` releases it, once.
        let _held = Held(unsafe { pool_runtime_lock() });
        f()
    }
}
