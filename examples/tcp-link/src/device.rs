//! A `smoltcp` device for any set. Each frame is a `PoolBuf` that is taken by name.

use heapless::Deque;
use pool_runtime::{PoolBuf, PoolSet};
use smoltcp::{
    phy::{self, DeviceCapabilities, Medium},
    time::Instant,
};

/// An Ethernet frame without its checksum.
pub(crate) const FRAME_BYTES: usize = 1514;

/// The frames on their way in one direction.
pub(crate) type Wire<S> = Deque<PoolBuf<S>, 8>;

/// One end of a cable.
pub(crate) struct Port<'a, S: PoolSet> {
    /// Its blocks hold a frame.
    pub(crate) class: S::Category,
    pub(crate) incoming: &'a mut Wire<S>,
    pub(crate) outgoing: &'a mut Wire<S>,
}

pub(crate) struct Received<S: PoolSet>(PoolBuf<S>);

/// `smoltcp` cannot be refused once it has a token, so the token already has its block.
pub(crate) struct Slot<'a, S: PoolSet>(PoolBuf<S>, &'a mut Wire<S>);

impl<S: PoolSet> phy::Device for Port<'_, S> {
    type RxToken<'a>
        = Received<S>
    where
        Self: 'a;
    type TxToken<'a>
        = Slot<'a, S>
    where
        Self: 'a;

    fn receive(&mut self, _: Instant) -> Option<(Received<S>, Slot<'_, S>)> {
        if self.incoming.is_empty() {
            return None;
        }
        let reply = PoolBuf::new_in(self.class).ok()?;
        Some((Received(self.incoming.pop_front()?), Slot(reply, self.outgoing)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Slot<'_, S>> {
        // Receiving needs a block for the reply. If sending took the last, no frame would come off
        // the wire again.
        if S::available(self.class) < 2 || self.outgoing.is_full() {
            return None;
        }
        Some(Slot(PoolBuf::new_in(self.class).ok()?, self.outgoing))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ethernet;
        capabilities.max_transmission_unit = FRAME_BYTES.min(S::block_size(self.class));
        capabilities
    }
}

impl<S: PoolSet> phy::RxToken for Received<S> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl<S: PoolSet> phy::TxToken for Slot<'_, S> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let Self(mut frame, wire) = self;
        frame.resize(len, 0).expect("smoltcp keeps to the device's frame size");
        let result = write(&mut frame);
        // A full wire loses the frame, as a real one would.
        let _ = wire.push_back(frame);
        result
    }
}
