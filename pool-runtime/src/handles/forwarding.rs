//! The traits that `Box` and `Arc` pass on to their value.

#![forbid(unsafe_code)]

use core::{
    borrow::{Borrow, BorrowMut},
    cmp::Ordering,
    error::Error,
    fmt,
    hash::{Hash, Hasher},
    iter::FusedIterator,
    pin::Pin,
    task::{Context, Poll},
};

use crate::{PoolArc, PoolBox, PoolSet};

macro_rules! forward_shared_traits {
    ($handle:ident) => {
        impl<T: ?Sized + fmt::Debug, S: PoolSet> fmt::Debug for $handle<T, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + fmt::Display, S: PoolSet> fmt::Display for $handle<T, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized, S: PoolSet> fmt::Pointer for $handle<T, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Pointer::fmt(&core::ptr::from_ref::<T>(self), f)
            }
        }

        #[cfg(feature = "defmt")]
        impl<T: ?Sized + defmt::Format, S: PoolSet> defmt::Format for $handle<T, S> {
            fn format(&self, f: defmt::Formatter<'_>) {
                defmt::write!(f, "{}", &**self);
            }
        }

        impl<T: Error, S: PoolSet> Error for $handle<T, S> {
            fn source(&self) -> Option<&(dyn Error + 'static)> {
                T::source(self)
            }
        }

        impl<T: ?Sized + PartialEq, S: PoolSet> PartialEq for $handle<T, S> {
            fn eq(&self, other: &Self) -> bool {
                T::eq(self, other)
            }
        }

        impl<T: ?Sized + Eq, S: PoolSet> Eq for $handle<T, S> {}

        impl<T: ?Sized + PartialOrd, S: PoolSet> PartialOrd for $handle<T, S> {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                T::partial_cmp(self, other)
            }
        }

        impl<T: ?Sized + Ord, S: PoolSet> Ord for $handle<T, S> {
            fn cmp(&self, other: &Self) -> Ordering {
                T::cmp(self, other)
            }
        }

        impl<T: ?Sized + Hash, S: PoolSet> Hash for $handle<T, S> {
            fn hash<H: Hasher>(&self, state: &mut H) {
                T::hash(self, state);
            }
        }

        impl<T: ?Sized, S: PoolSet> Borrow<T> for $handle<T, S> {
            fn borrow(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized, S: PoolSet> AsRef<T> for $handle<T, S> {
            fn as_ref(&self) -> &T {
                self
            }
        }

        impl<'a, T, S: PoolSet> IntoIterator for &'a $handle<[T], S> {
            type Item = &'a T;
            type IntoIter = core::slice::Iter<'a, T>;

            fn into_iter(self) -> Self::IntoIter {
                self.iter()
            }
        }
    };
}

forward_shared_traits!(PoolBox);
forward_shared_traits!(PoolArc);

impl<T: ?Sized, S: PoolSet> BorrowMut<T> for PoolBox<T, S> {
    fn borrow_mut(&mut self) -> &mut T {
        self
    }
}

impl<T: ?Sized, S: PoolSet> AsMut<T> for PoolBox<T, S> {
    fn as_mut(&mut self) -> &mut T {
        self
    }
}

impl<T: ?Sized, S: PoolSet> From<PoolBox<T, S>> for Pin<PoolBox<T, S>> {
    fn from(boxed: PoolBox<T, S>) -> Self {
        PoolBox::into_pin(boxed)
    }
}

impl<F: ?Sized + Future + Unpin, S: PoolSet> Future for PoolBox<F, S> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        F::poll(Pin::new(self.get_mut()), context)
    }
}

impl<I: ?Sized + Iterator, S: PoolSet> Iterator for PoolBox<I, S> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        I::next(self)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        I::size_hint(self)
    }

    fn nth(&mut self, n: usize) -> Option<I::Item> {
        I::nth(self, n)
    }
}

impl<I: ?Sized + DoubleEndedIterator, S: PoolSet> DoubleEndedIterator for PoolBox<I, S> {
    fn next_back(&mut self) -> Option<I::Item> {
        I::next_back(self)
    }
}

impl<I: ?Sized + ExactSizeIterator, S: PoolSet> ExactSizeIterator for PoolBox<I, S> {}

impl<I: ?Sized + FusedIterator, S: PoolSet> FusedIterator for PoolBox<I, S> {}
