//! Memory for the copies, and the way back from one to the device's address.

use alloc::{vec, vec::Vec};
use core::{cell::RefCell, ops::Range, ptr::NonNull};

/// Each copy lasts, and stays where it is, for as long as this does.
#[derive(Default)]
pub(super) struct Copies {
    buffers: RefCell<Vec<Vec<u8>>>,
    /// Addresses here, and the device's address for the first of them.
    origins: RefCell<Vec<(Range<usize>, u32)>>,
}

impl Copies {
    /// `len` zeros, that lie as far past a multiple of `align` as `like` does.
    pub(super) fn zeros(&self, len: usize, like: usize, align: usize) -> NonNull<u8> {
        let mut buffers = self.buffers.borrow_mut();
        let mut buffer = vec![0; len + align];
        let start = buffer.as_mut_ptr();
        buffers.push(buffer);
        // SAFETY: the padding is less than `align`, and a vector's pointer is not null.
        unsafe { NonNull::new_unchecked(start.add(like.wrapping_sub(start.addr()) % align)) }
    }

    pub(super) fn note_origin(&self, here: Range<usize>, address: u32) {
        self.origins.borrow_mut().push((here, address));
    }

    /// 0 for an address in no copy.
    pub(super) fn origin_of(&self, here: usize) -> u32 {
        let origins = self.origins.borrow();
        let found = origins.iter().rfind(|(range, _)| range.contains(&here));
        found.map_or(0, |(range, address)| address.wrapping_add((here - range.start) as u32))
    }
}
