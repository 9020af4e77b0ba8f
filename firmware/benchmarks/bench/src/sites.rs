//! Several call sites for one operation. With only one, the optimiser would inline any allocator
//! into it, however large, which no real firmware gets.

use crate::Operation;

/// The same operation, compiled at five places.
#[derive(Clone, Copy)]
pub struct Sites(pub [Operation; 5]);

impl Sites {
    /// The sites take turns.
    pub fn at(&self, turn: usize) -> Operation {
        self.0[turn % self.0.len()]
    }
}

/// Writes a closure's body out at each site.
#[macro_export]
macro_rules! sites {
    (|$($argument:pat_param),*| $body:expr) => {
        $crate::sites::Sites([
            |$($argument),*| { $crate::sites::mark::<0>(); $body },
            |$($argument),*| { $crate::sites::mark::<1>(); $body },
            |$($argument),*| { $crate::sites::mark::<2>(); $body },
            |$($argument),*| { $crate::sites::mark::<3>(); $body },
            |$($argument),*| { $crate::sites::mark::<4>(); $body },
        ])
    };
}

/// Takes no instruction, but keeps the optimiser from merging equal sites into one.
#[inline(always)]
pub fn mark<const SITE: usize>() {
    // SAFETY: it is only a comment.
    unsafe {
        core::arch::asm!("/* site {} */", const SITE, options(nomem, nostack, preserves_flags))
    };
}
