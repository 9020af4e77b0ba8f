//! Who is calling.
//!
//! A *context* is a thread on a PC. In firmware it is the active exception on a Cortex-M, and otherwise
//! one for the whole program. A set's option `context` refines either with the current task or core.

/// Calls with different contexts are from different callers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Context {
    /// The thread, or the number of the exception.
    pub(crate) runner: usize,
    pub(crate) task: usize,
}

impl Context {
    /// `task` is what the option `context` gives.
    #[inline(always)]
    pub(crate) fn current(task: Option<usize>) -> Self {
        Self { runner: runner(), task: task.unwrap_or(0) }
    }
}

/// The current FreeRTOS task, for `context = pool_runtime::freertos_task`. It needs `c/pool_freertos.c` in
/// the firmware, and the kernel's `xTaskGetCurrentTaskHandle`.
#[inline]
pub fn freertos_task() -> usize {
    unsafe extern "C" {
        safe fn pool_runtime_freertos_task() -> usize;
    }
    pool_runtime_freertos_task()
}

pc_or_firmware! {
    {
        fn runner() -> usize {
            #[cfg(unix)]
            unsafe extern "C" {
                #[link_name = "pthread_self"]
                safe fn thread_id() -> usize;
            }
            #[cfg(windows)]
            #[link(name = "kernel32")]
            unsafe extern "system" {
                #[link_name = "GetCurrentThreadId"]
                safe fn thread_id() -> u32;
            }
            #[cfg(not(any(unix, windows)))]
            let thread_id = || 0u32;
            thread_id() as _
        }

        /// Whether no other caller can have this one's context, even without the option `context`.
        pub(crate) const fn is_alone() -> bool {
            true
        }
    } else {
        use super::registers::Registers;

        #[inline(always)]
        fn runner() -> usize {
            Registers::exception() as usize
        }

        /// Whether no other caller can have this one's context, even without the option `context`. An
        /// RTOS runs its tasks on the process stack.
        #[inline(always)]
        pub(crate) fn is_alone() -> bool {
            Registers::is_on_main_stack() == Some(true)
        }

        /// An address just below the caller's frame.
        #[inline(never)]
        pub(crate) fn stack_address() -> usize {
            let local = 0u8;
            core::hint::black_box(&raw const local).addr()
        }
    }
}
