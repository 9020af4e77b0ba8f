//! What the tool refuses to read. These bound its time and its RAM.

use anyhow::{Result, ensure};

use crate::words::counted;

const FILE_BYTES: u64 = 4 << 30;
pub(super) const LINE_BYTES: usize = 16 << 20;
pub(super) const REQUEST_BYTES: u64 = 1 << 30;

/// The most that all logs together may have of something.
pub(super) struct Limit(u64, &'static str);

pub(super) const RECORDS: Limit = Limit(50_000_000, "record");
pub(super) const RUNS: Limit = Limit(100_000, "run");
pub(super) const REQUESTS: Limit = Limit(1_000_000, "different request");
pub(super) const CALLERS: Limit = Limit(100_000, "different caller");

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
    ensure!(bytes <= FILE_BYTES, "the file passes the limit of 4 GiB: record a shorter run");
    Ok(())
}
