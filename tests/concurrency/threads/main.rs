//! What `cargo xtask sanitize` and `miri` run: threads, and memory whose edges a sanitizer can see.

#[macro_use]
#[allow(dead_code, unused_macros, unused_imports, reason = "the suite uses the rest")]
#[path = "../../support/suite.rs"]
mod support;

mod buffers;
mod canaries;
mod concurrency;
mod edges;

/// Miri is thousands of times slower, so it gets a hundredth of the work.
const fn scaled(full: usize) -> usize {
    if cfg!(miri) { full.div_ceil(100) } else { full }
}
