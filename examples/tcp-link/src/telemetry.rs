//! The other traffic: reports that are made faster than their uplink sends them.

use heapless::Deque;
use pool_runtime::{AllocError, PoolBuf, PoolSet};

const HEADER_BYTES: usize = 4;
const BODY_BYTES: usize = 1400;

/// Its queue is longer than any class here, so only a refusal stops it.
#[derive(Default)]
pub(crate) struct Telemetry<S: PoolSet> {
    queue: Deque<PoolBuf<S>, 32>,
    made: u32,
    pub(crate) sent: u32,
}

impl<S: PoolSet> Telemetry<S> {
    /// Queues reports, by size, until the set has no block for another.
    pub(crate) fn fill(&mut self) {
        while let Ok(report) = self.next_report() {
            self.queue.push_back(report).expect("the set runs out first");
        }
    }

    fn next_report(&mut self) -> Result<PoolBuf<S>, AllocError> {
        let mut report = PoolBuf::with_capacity(HEADER_BYTES + BODY_BYTES)?;
        report.set_headroom(HEADER_BYTES)?;
        report.resize(BODY_BYTES, self.made as u8)?;
        report.prepend(&self.made.to_be_bytes())?;
        self.made += 1;
        Ok(report)
    }

    /// Sends the oldest report, and checks that nothing else wrote to its block.
    pub(crate) fn send_one(&mut self) {
        let Some(mut report) = self.queue.pop_front() else { return };
        assert_eq!(report[..HEADER_BYTES], self.sent.to_be_bytes());
        report.advance(HEADER_BYTES);
        assert_eq!(*report, [self.sent as u8; BODY_BYTES]);
        self.sent += 1;
    }
}
