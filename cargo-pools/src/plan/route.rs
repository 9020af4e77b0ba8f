//! Which of a set's classes a request may go to.

use pool_runtime::__private::{Allowed, OPTIONAL_BUFFER_BYTES, Sources, buffer_bytes};

use crate::{
    load::{Form, Load, Request, Source},
    runtime,
    set::{Class, Declaration},
};

const OPTIONAL_BYTES: u32 = OPTIONAL_BUFFER_BYTES as u32;

/// The masks have a bit for each class.
#[derive(Clone, Copy)]
pub(super) struct Route {
    /// With the size that it has in this set.
    pub(super) request: Request,
    pub(super) heap_bytes: u32,
    /// The smallest class that fits, and those of its size.
    pub(super) preferred: u32,
    pub(super) fitting: u32,
}

impl Route {
    pub(super) fn new(mut request: Request, load: &Load, set: &Declaration) -> Self {
        let mask = |test: &dyn Fn(&Class) -> bool| {
            set.classes.iter().rev().fold(0u32, |mask, class| mask << 1 | u32::from(test(class)))
        };
        let fitting = |Request { size, align, source, .. }| {
            let is_named = |class: &Class| match source {
                Source::Named(kept) => class.name == load.kept_classes[usize::from(kept)].name,
                _ => true,
            };
            mask(&|class| size <= class.size && align <= class.align && is_named(class))
        };
        let smallest =
            set.classes.get(fitting(request).trailing_zeros() as usize).map(|class| class.size);
        if let Form::Buffer | Form::MaybeBuffer { may_grow: true } = request.form {
            let most = request.size + OPTIONAL_BYTES;
            request.size =
                smallest.map_or(most, |size| buffer_bytes(most as usize, size as usize) as u32);
        }
        Self {
            request,
            heap_bytes: runtime::heap_block_bytes(request.size, request.align, &set.options),
            preferred: fitting(request) & mask(&|class| Some(class.size) == smallest),
            fitting: fitting(request),
        }
    }

    /// For a request that may be a buffer: the smaller class that it would then go to, if there is one.
    pub(super) fn as_buffer(request: Request, load: &Load, set: &Declaration) -> Option<Self> {
        let Form::MaybeBuffer { .. } = request.form else { return None };
        let size = request.size - OPTIONAL_BYTES;
        set.classes
            .iter()
            .any(|class| class.size == size)
            .then(|| Self::new(Request { size, form: Form::Exact, ..request }, load, set))
    }

    pub(super) fn first_class(&self) -> Option<usize> {
        (self.fitting != 0).then(|| self.fitting.trailing_zeros() as usize)
    }

    pub(super) fn allowed(&self) -> Allowed {
        Allowed::of(match self.request.source {
            Source::AClass => Sources::Declared,
            Source::Named(_) => Sources::Named,
            _ => Sources::All,
        })
    }
}
