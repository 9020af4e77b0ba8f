//! Whether a call that comes while the hook runs, in firmware, is the hook's own.

#![forbid(unsafe_code)]

use crate::{
    layers::{options::LayerOptions, scopes::context},
    platform::context::{Context, stack_address},
};

/// On a Cortex-M an interrupt has a context of its own, and the chain of frames leads from a call to the hook.
pub(super) const CAN_PROVE: bool = cfg!(all(frame_pointers, target_arch = "arm"));

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Whose {
    Anothers,
    Doubtful,
    Hooks,
}

/// A caller that is running the hook. Zeros are none.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Visit {
    context: Context,
    /// The hook's own calls lie below this on the stack.
    frame: usize,
}

impl Visit {
    /// It lasts as long as the function that this is inlined into.
    #[inline(always)]
    pub(super) fn here<D: LayerOptions>() -> Self {
        #[cfg(all(frame_pointers, target_arch = "arm"))]
        let frame = crate::platform::backtrace::own_frame();
        #[cfg(not(all(frame_pointers, target_arch = "arm")))]
        let frame = stack_address();
        Self { context: context::<D>(), frame }
    }

    /// Whose call the one under way is.
    pub(super) fn judge<D: LayerOptions>(self) -> Whose {
        if stack_address() > self.frame || context::<D>() != self.context {
            return Whose::Anothers;
        }
        #[cfg(all(frame_pointers, target_arch = "arm"))]
        if D::task().is_some()
            || crate::platform::backtrace::is_called_from(self.frame, crate::set::Set::<D>::end_of_own_memory)
        {
            return Whose::Hooks;
        }
        Whose::Doubtful
    }
}
