//! What kind of request a line stands for. Where version 1 leaves that open, a plan has to serve each kind.

use pool_runtime::__private::OPTIONAL_BUFFER_BYTES;

use super::{
    entry::{Asked, Asker},
    run::{Run, Writer},
};
use crate::{
    load::{Form, Source},
    set::Ecc,
};

/// For a request that names no class of the run.
pub(super) fn source_and_form(asked: Asked, is_new: bool, run: &Run) -> (Source, Form) {
    let is_open = is_new && run.writer == Writer::Set(1);
    let form = if is_open { open_form(asked, run) } else { Form::Exact };
    match asked.source {
        Asker::Plain if is_open && may_be_sealed_later(asked, run) => {
            (Source::PreferablyAClass, form)
        }
        Asker::Plain => (Source::Anywhere, form),
        Asker::Sealed if is_open && run.set.as_ref().is_none_or(|set| set.options.wait) => {
            (Source::PreferablyAClass, form)
        }
        Asker::Sealed | Asker::Named(_) => (Source::AClass, Form::Exact),
        Asker::Waiter => (Source::PreferablyAClass, Form::Exact),
        Asker::Buffer => (Source::Anywhere, Form::Buffer),
        Asker::BufferWaiter => (Source::PreferablyAClass, Form::Buffer),
    }
}

/// Only a block of a class could be.
fn may_be_sealed_later(asked: Asked, run: &Run) -> bool {
    run.set.as_ref().is_some_and(|set| set.options.ecc != Ecc::Off)
        && run.classes.values().any(|class| {
            !class.is_private()
                && asked.size <= class.size.into()
                && u32::from(asked.align_log2) <= class.align.ilog2()
        })
}

/// A buffer was logged with the bytes that it took: whole words, and no more than its class had.
fn open_form(asked: Asked, run: &Run) -> Form {
    const WORD: u64 = OPTIONAL_BUFFER_BYTES as u64;
    let has_class_of = |size| run.classes.values().any(|class| u64::from(class.size) == size);
    let is_words =
        1 << asked.align_log2 == WORD && asked.size >= WORD && asked.size.is_multiple_of(WORD);
    match (is_words, has_class_of(asked.size)) {
        (true, may_grow) if !has_class_of(asked.size - WORD) => Form::MaybeBuffer { may_grow },
        // A buffer that fitted the smaller class went there. Of the other two kinds, a buffer takes more.
        (true, true) => Form::Buffer,
        _ => Form::Exact,
    }
}
