//! Resizing a block: into a smaller class, among its neighbours, or into a new block.

use core::{alloc::Layout, ptr::NonNull};

use super::{
    BlockInfo, Class, Declaration, Layer, Notice, Purpose, Request, Set,
    search::{ClassesFor, Searches, retry_or_refuse},
};
use crate::{
    AllocError, FreeError,
    heap::{Resized, Shortage},
    layout::routing,
    platform::{copy::move_bytes_down, unwind::abort_on_panic},
};

/// How far one try has come.
enum Found {
    /// What the block was, and where its bytes go.
    Block(Resized, NonNull<u8>),
    NoRoom(Shortage),
    BadPointer(FreeError),
}

impl<D: Declaration> Set<D> {
    /// Keeps the bytes that both sizes have. They are copied outside the lock.
    ///
    /// # Safety
    ///
    /// As for `realloc_raw`.
    #[inline]
    pub(crate) unsafe fn reallocate(
        block: NonNull<u8>,
        layout: Layout,
        caller: D::Caller,
    ) -> Result<NonNull<u8>, AllocError> {
        let preferred = Class::<D>::preferred_for(layout);
        let request = Request { purpose: Purpose::Move, ..Request::new(layout, preferred, caller) };
        // Unwinding would leave the caller unsure which of two blocks it owns.
        // SAFETY: the caller owns the block, and gives it up if this succeeds.
        abort_on_panic(|| unsafe { resize(block, &request) })
    }
}

/// # Safety
///
/// As for `realloc_raw`.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn resize<D: Declaration>(
    block: NonNull<u8>,
    request: &Request<D>,
) -> Result<NonNull<u8>, AllocError> {
    #[cfg(feature = "fault-injection")]
    // SAFETY: the caller owns the block.
    if let Some(shortage) = unsafe {
        super::failures::refuses_growth(block, *request, |room| request.layout.size() > room)
    } {
        return Err(Set::error_for(request.preferred, shortage));
    }
    let mut searches = Searches::NONE;
    loop {
        // SAFETY: the caller owns the block, and gives it up if it finds a place.
        match unsafe { find_place(block, request) } {
            // SAFETY: the place was just found for this block.
            Found::Block(origin, new) => return Ok(unsafe { move_bytes(origin, new, request) }),
            Found::NoRoom(shortage) if retry_or_refuse(request, shortage, &mut searches) => {}
            Found::NoRoom(shortage) => return Err(refused(block, request, shortage)),
            Found::BadPointer(error) => {
                Set::<D>::refuse_pointer(error, block.addr().get());
                return Err(AllocError::BadPointer(error));
            }
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn refused<D: Declaration>(
    block: NonNull<u8>,
    request: &Request<D>,
    shortage: Shortage,
) -> AllocError {
    if const { D::Layers::HAS_LIMITS } {
        Set::<D>::notify(Notice::ResizeRefused { block });
    }
    Set::error_for(request.preferred, shortage)
}

/// # Safety
///
/// `origin` and `new` are from `find_place`, for this request.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn move_bytes<D: Declaration>(
    origin: Resized,
    new: NonNull<u8>,
    request: &Request<D>,
) -> NonNull<u8> {
    debug_assert!(
        !origin.is_in_place() || new.as_ptr() <= origin.old.as_ptr(),
        "a block grows only downwards"
    );
    // SAFETY: the two are different blocks, or one that stayed or grew downwards.
    unsafe {
        move_bytes_down(origin.old, new, origin.old_capacity, request.layout.size());
        D::Layers::finish_resize(origin, new, *request);
    }
    new
}

/// # Safety
///
/// As for `Layer::resize_in_place`.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn find_place<D: Declaration>(block: NonNull<u8>, request: &Request<D>) -> Found {
    if const { !D::CLASSES.is_empty() }
        && let Some(preferred) = request.preferred
        // SAFETY: the caller owns the block.
        && let Some(found) = unsafe { find_other_class(block, preferred, request) }
    {
        return found;
    }
    // SAFETY: the caller gives up the bytes past the new size.
    match unsafe { D::Layers::resize_in_place(block, request.layout) } {
        Ok(origin @ Resized { new: Some(new), .. }) => Found::Block(origin, new),
        Ok(origin) => move_to_new_block(origin, request),
        Err(error) => Found::BadPointer(error),
    }
}

/// A block of a smaller class, or any new block for one that has outgrown its class.
///
/// # Safety
///
/// As for `Layer::describe`.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn find_other_class<D: Declaration>(
    block: NonNull<u8>,
    preferred: Class<D>,
    request: &Request<D>,
) -> Option<Found> {
    // SAFETY: the caller owns the block.
    let BlockInfo { start, capacity, class } = match unsafe { D::Layers::describe(block) } {
        Ok(info) => info,
        Err(error) => return Some(Found::BadPointer(error)),
    };
    let origin = Resized { old: start, old_capacity: capacity, new: None };
    match class {
        // It cannot stay in place, but a layer must see every resize, even one that is refused.
        Some(_) if capacity < request.layout.size() && !Set::<D>::HAS_LAYERS => {
            Some(move_to_new_block(origin, request))
        }
        _ => move_to_smaller_class(origin, preferred, class, request),
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn move_to_smaller_class<D: Declaration>(
    origin: Resized,
    preferred: Class<D>,
    own: Option<Class<D>>,
    request: &Request<D>,
) -> Option<Found> {
    let classes = ClassesFor::<D>::new(request.layout, preferred);
    let allowed = routing::tighter(&classes, preferred.position(), own.map(Class::position))?;
    match move_to_new_block(origin, &Request { allowed, ..*request }) {
        Found::NoRoom(_) => None,
        found => Some(found),
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn move_to_new_block<D: Declaration>(origin: Resized, request: &Request<D>) -> Found {
    let outcome = if const { D::Layers::HAS_LIMITS } {
        // SAFETY: a `Resized` is of a live block, which is the caller's.
        unsafe { D::Layers::move_block(origin.old, request, || D::Layers::allocate(*request)) }
    } else {
        D::Layers::allocate(Request { purpose: Purpose::Move, ..*request })
    };
    match outcome {
        Ok(new) => Found::Block(origin, new),
        Err(shortage) => Found::NoRoom(shortage),
    }
}
