//! Which account each context is in. One that has entered none is in `Other`.

use super::books::Number;
use crate::layers::options::LayerOptions;

pc_or_firmware! {
    {
        mod pc;
        pub(super) use pc::{forget_task, replace, repair, with_current, with_current_at_once};
    } else {
        mod firmware;
        pub(super) use firmware::{forget_task, replace, repair, with_current, with_current_at_once};
    }
}
mod table;

pub(super) const fn other<D: LayerOptions>() -> Number {
    D::ACCOUNTS.len().saturating_sub(1)
}

/// The caller's account as a log has it: counted from 1, and 0 for `Other`.
#[inline(always)]
pub(crate) fn recorded_account<D: LayerOptions>() -> u8 {
    if const { D::ACCOUNTS.is_empty() } {
        return 0;
    }
    with_current::<D, _>(|_, account| if account == other::<D>() { 0 } else { account as u8 + 1 })
}
