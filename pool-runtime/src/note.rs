//! The note that tells `cargo pools inspect` of a set. It lies in a section of the ELF that is not loaded, and
//! refers to no symbol, so it changes nothing in an image.
//!
//! It is text that ends in a zero byte: the version, `LAYOUT`, the module's path and `SET_NUMBERS` numbers, and
//! then each account's name and limit, and each class's name and `CLASS_NUMBERS` numbers.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the macro's expansion and `cargo-pools` use it")]

use crate::{layers::options::LayerOptions, platform::backtrace::WHY_NO_STACKS};

/// Raised with each change to the note, or to how a set lies in memory.
pub const LAYOUT: usize = 1;
pub(crate) const SET_NUMBERS: usize = 18;
pub(crate) const CLASS_NUMBERS: usize = 6;

pub const fn set_numbers<D: LayerOptions>() -> [usize; SET_NUMBERS] {
    let options = D::OUTLINE.options;
    [
        options.is_coded as usize,
        options.seals as usize,
        options.repairs_bursts as usize,
        options.fit as usize,
        options.wait as usize,
        options.align,
        options.has_heap as usize,
        options.heap_bytes,
        options.max_chunks,
        options.margins.annex_bytes.0,
        options.margins.annex_bytes.1,
        if let Some(words) = D::DEBUG_AT { words + 1 } else { 0 },
        D::FILLS as usize,
        WHY_NO_STACKS.is_none() as usize,
        D::CONTROL.len(),
        D::STORAGE.len(),
        D::ACCOUNTS.len(),
        if let Some(words) = D::ACCOUNTS_AT { words } else { 0 },
    ]
}

/// One more than the limit, or 0.
pub const fn account_limit<D: LayerOptions>(account: usize) -> usize {
    D::ACCOUNTS[account].limit.wrapping_add(1) as usize
}

pub const fn class_numbers<D: LayerOptions>(position: usize) -> [usize; CLASS_NUMBERS] {
    let class = &D::CLASSES[position];
    [
        position,
        class.block_size as usize,
        class.align as usize,
        class.strides.count() as usize,
        class.offset as usize,
        class.first_tag as usize,
    ]
}

#[cfg(all(
    any(target_arch = "arm", target_arch = "riscv32"),
    any(target_os = "none", target_os = "espidf")
))]
#[doc(hidden)]
#[macro_export]
macro_rules! __layout_note {
    ($set:ty, $version:literal, [$($account:literal is $number:literal),*], $($name:literal at $position:expr),*) => {
        $crate::__layout_note!(
            @ $set, $version, [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17], [$($account is $number),*],
            $($name at $position, [0 1 2 3 4 5]),*
        );
    };
    (@ $set:ty, $version:literal, [$($at:tt)*], [$($account:literal is $number:literal),*],
        $($name:literal at $position:expr, [$($class_at:tt)*]),*) => {
        ::core::arch::global_asm!(
            ".pushsection .pool_layout,\"\"",
            ::core::concat!(".ascii \"", $version, " {} ", ::core::module_path!(), "\""),
            ".ascii \" {} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {}\"",
            $(::core::concat!(".ascii \" ", $account, " {}\""),)*
            $(::core::concat!(".ascii \" ", $name, " {} {} {} {} {} {}\""),)*
            ".byte 0",
            ".popsection",
            const $crate::__private::LAYOUT,
            $(const $crate::__private::set_numbers::<$set>()[$at],)*
            $(const $crate::__private::account_limit::<$set>($number),)*
            $($(const $crate::__private::class_numbers::<$set>($position)[$class_at],)*)*
        );
    };
}

/// Only firmware for these cores is inspected.
#[cfg(not(all(
    any(target_arch = "arm", target_arch = "riscv32"),
    any(target_os = "none", target_os = "espidf")
)))]
#[doc(hidden)]
#[macro_export]
macro_rules! __layout_note {
    ($($unused:tt)*) => {};
}
