//! What the tool refuses to read. Together these keep it within 1 GB of RAM.

use anyhow::{Result, ensure};

use crate::words::counted;

const FILE_BYTES: u64 = 2 << 30;
pub(super) const LINE_BYTES: usize = 2 << 20;
pub(super) const REQUEST_BYTES: u64 = 128 << 20;

/// The most that all logs together may have of something.
pub(super) struct Limit(u64, &'static str);

pub(super) const LINES: Limit = Limit(50_000_000, "line");
pub(super) const RECORDS: Limit = Limit(11_000_000, "record");
/// A refusal, a reset or the end of a run stands for more than one.
pub(super) const STEPS: Limit = Limit(12_000_000, "call");
pub(super) const RUNS: Limit = Limit(100_000, "run");
pub(super) const GAPS: Limit = Limit(100_000, "gap");
pub(super) const LIVE_BLOCKS: Limit = Limit(1_000_000, "live block");
pub(super) const REQUESTS: Limit = Limit(500_000, "different request");
pub(super) const CALLERS: Limit = Limit(100_000, "different caller");
pub(super) const CALLER_BYTES: Limit = Limit(32_000_000, "byte of callers' name");

impl Limit {
    pub(super) fn check(&self, count: u64) -> Result<()> {
        ensure!(
            count <= self.0,
            "the logs pass the limit of {}: record a shorter run, or give fewer logs",
            counted(self.0, self.1)
        );
        Ok(())
    }
}

/// Refuses a file that is too large, which a caller can do before it reads any.
pub fn check_file_bytes(bytes: u64) -> Result<()> {
    ensure!(bytes <= FILE_BYTES, "the file passes the limit of 2 GiB: record a shorter run");
    Ok(())
}
