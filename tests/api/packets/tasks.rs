//! A future that is polled by hand, and knows whether it was woken.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
};

#[derive(Default)]
struct Flags {
    is_woken: AtomicBool,
    panics: AtomicBool,
}

impl Wake for Flags {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Relaxed);
        assert!(!self.panics.swap(false, Relaxed), "a waker panics, as this test wants");
    }
}

/// `Send`, as executors with threads need.
pub(crate) struct Task<T>(Pin<Box<dyn Future<Output = T> + Send>>, Arc<Flags>);

impl<T> Task<T> {
    pub(crate) fn new(future: impl Future<Output = T> + Send + 'static) -> Self {
        Self(Box::pin(future), Arc::default())
    }

    #[track_caller]
    pub(crate) fn asleep(future: impl Future<Output = T> + Send + 'static) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_none(), "it did not wait");
        task
    }

    pub(crate) fn poll(&mut self) -> Option<T> {
        self.1.is_woken.store(false, Relaxed);
        match self.0.as_mut().poll(&mut Context::from_waker(&Waker::from(self.1.clone()))) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    pub(crate) fn is_woken(&self) -> bool {
        self.1.is_woken.load(Relaxed)
    }

    pub(crate) fn panic_when_woken(&self) {
        self.1.panics.store(true, Relaxed);
    }

    #[track_caller]
    pub(crate) fn served(mut self) -> T {
        assert!(self.is_woken(), "it sleeps");
        self.poll().expect("it was woken for nothing")
    }
}
