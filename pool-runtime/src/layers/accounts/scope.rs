//! What the macro's `Account` calls.

use core::{
    marker::PhantomData,
    mem::ManuallyDrop,
    pin::Pin,
    task::{Context, Poll},
};

use super::{books::Number, current};
use crate::{
    AccountStatus,
    layers::options::LayerOptions,
    owner::{Owner, lock},
    set::Set,
};

/// A future that is polled and dropped inside an account.
struct InAccount<D: LayerOptions, F> {
    /// It is pinned when this is.
    future: ManuallyDrop<F>,
    account: u8,
    set: PhantomData<fn() -> D>,
}

impl<D: LayerOptions, F: Future> Future for InAccount<D, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let account = self.account.into();
        // SAFETY: nothing moves the future, and `drop` drops it where it is.
        let future = unsafe { self.map_unchecked_mut(|it| &mut *it.future) };
        Set::<D>::__in_account(account, || future.poll(context))
    }
}

impl<D: LayerOptions, F> Drop for InAccount<D, F> {
    fn drop(&mut self) {
        // SAFETY: this is the future's only drop.
        Set::<D>::__in_account(self.account.into(), || unsafe {
            ManuallyDrop::drop(&mut self.future)
        });
    }
}

#[doc(hidden)]
impl<D: LayerOptions> Set<D> {
    /// Returns the account to restore. A number past the last stands for `Other`.
    pub fn __enter_account(account: Number) -> Number {
        current::replace::<D>(account)
    }

    #[inline]
    pub fn __in_account<R>(account: Number, f: impl FnOnce() -> R) -> R {
        let before = current::replace::<D>(account);
        scopeguard::defer! { current::replace::<D>(before); }
        f()
    }

    #[inline]
    pub fn __wrap_in_account<F: IntoFuture>(
        account: Number,
        future: F,
    ) -> impl Future<Output = F::Output> {
        let future = ManuallyDrop::new(future.into_future());
        InAccount::<D, _> { future, account: account as u8, set: PhantomData }
    }

    /// The default for a number past the last.
    pub fn __account_status(account: Number) -> AccountStatus {
        let status = lock(Self::new(), |locked| {
            Some(locked.accounts().get(account)?.status(*D::ACCOUNTS.get(account)?, locked.log()))
        });
        Self::new().announce();
        status.unwrap_or_default()
    }
}
