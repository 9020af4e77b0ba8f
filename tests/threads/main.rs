//! What `cargo xtask sanitize` runs: threads, and memory whose edges a sanitizer can see.

#[macro_use]
#[allow(dead_code, unused_macros, unused_imports, reason = "the suite uses the rest")]
#[path = "../suite/support.rs"]
mod support;

mod buffers;
mod canaries;
mod concurrency;
mod edges;
