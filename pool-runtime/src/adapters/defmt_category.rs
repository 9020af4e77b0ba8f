//! `defmt::Format` for a set's `Category`. Only the runtime knows whether the feature is on.

#[cfg(feature = "defmt")]
#[doc(hidden)]
#[macro_export]
macro_rules! __format_by_name {
    ($category:ty) => {
        impl $crate::__private::defmt::Format for $category {
            fn format(&self, __formatter: $crate::__private::defmt::Formatter<'_>) {
                $crate::__private::defmt::Format::format(Self::name(*self), __formatter);
            }
        }
    };
}

#[cfg(not(feature = "defmt"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __format_by_name {
    ($category:ty) => {};
}
