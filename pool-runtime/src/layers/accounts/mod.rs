//! `accounts`: whose each block is, and a limit for each owner.
//!
//! A request *reserves* what it expects to cost before the set serves it, so the check and the charge are one
//! step. It then *settles* for the block that it got, and gives that back if it costs too much.

mod books;
mod label;

mod current;

mod common;

mod layer;
mod scope;

#[cfg(feature = "inspect")]
pub(crate) use self::books::dumped_status;
pub(super) use self::current::recorded_account;
pub use self::{
    books::{account_words, checked_limit, with_account_margins},
    layer::AccountLayer,
};
