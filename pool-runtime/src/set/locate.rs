//! How `pool_status!()` finds a crate's only set without knowing its path.
//!
//! Each set implements `HasSet<ItsDeclaration>` for a type keyed by its crate's name. Where there
//! is one such impl, inference picks it.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use super::{Declaration, Set};
use crate::Status;

pub struct Crate<const KEY: u64>;

#[diagnostic::on_unimplemented(
    message = "this crate declares no pool set",
    label = "name the set's module: `pool_status!(path::to::config)`"
)]
pub trait HasSet<D> {}

/// FNV-1a of each text up to its first colon, which for a module path is the crate's name.
pub const fn crate_key(mut texts: &[Option<&str>]) -> u64 {
    let mut key = 0xCBF2_9CE4_8422_2325_u64;
    while let [text, others @ ..] = texts {
        let mut rest = if let Some(text) = text { text.as_bytes() } else { &[] };
        while let [byte, tail @ ..] = rest
            && *byte != b':'
        {
            (rest, key) = (tail, (key ^ *byte as u64).wrapping_mul(0x0100_0000_01B3));
        }
        texts = others;
    }
    key
}

/// The calling crate as a type. A name is not enough: a package's library and program share one,
/// as do two versions of a library.
#[doc(hidden)]
#[macro_export]
macro_rules! __this_crate {
    () => {
        $crate::__private::Crate<{
            $crate::__private::crate_key(&[
                ::core::option::Option::Some(::core::module_path!()),
                ::core::option_env!("CARGO_PKG_VERSION"),
                ::core::option_env!("CARGO_BIN_NAME"),
            ])
        }>
    };
}

/// The parameter's name is what the compiler shows when a crate has several sets.
pub fn status_of_only_set<
    C: HasSet<NameTheSetIfThereAreSeveral>,
    NameTheSetIfThereAreSeveral: Declaration,
>() -> Status<Set<NameTheSetIfThereAreSeveral>> {
    Set::status()
}

/// A [`Status`](crate::Status) snapshot of a set. It allocates nothing.
///
/// With no argument it finds the calling crate's only set, from anywhere in that crate. In a crate
/// with several sets that fails with "type annotations needed": name the set's module instead.
///
/// ```
/// use pool_runtime::{memory_pools, pool_status};
///
/// #[memory_pools(small = 8x4)]
/// mod config {}
///
/// # fn main() {
/// let _held = config::PoolBox::new(1u32).unwrap();
/// assert_eq!(pool_status!().classes[0].used, 1);
/// assert_eq!(pool_status!(config).class(config::Category::Small).free, 3);
/// # }
/// ```
#[macro_export]
macro_rules! pool_status {
    () => {
        $crate::__private::status_of_only_set::<$crate::__this_crate!(), _>()
    };
    ($($segment:ident)::+ $(,)?) => {
        $($segment)::+::Pools::status()
    };
    ($module:path $(,)?) => {{
        use $module as __named_set;
        __named_set::Pools::status()
    }};
}
