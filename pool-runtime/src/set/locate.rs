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

/// FNV-1a of a module path's first segment.
pub const fn crate_key(module_path: &str) -> u64 {
    let (mut rest, mut key) = (module_path.as_bytes(), 0xCBF2_9CE4_8422_2325_u64);
    while let [byte, tail @ ..] = rest
        && *byte != b':'
    {
        (rest, key) = (tail, (key ^ *byte as u64).wrapping_mul(0x0100_0000_01B3));
    }
    key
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
        $crate::__private::status_of_only_set::<
            $crate::__private::Crate<{ $crate::__private::crate_key(::core::module_path!()) }>,
            _,
        >()
    };
    ($($segment:ident)::+ $(,)?) => {
        $($segment)::+::Pools::status()
    };
    ($module:path $(,)?) => {{
        use $module as named_set;
        named_set::Pools::status()
    }};
}
