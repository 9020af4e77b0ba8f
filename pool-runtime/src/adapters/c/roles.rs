//! What a family of C functions stands in for, which decides what its callers may assume.

#![forbid(unsafe_code)]

pub trait Role {
    /// A compiler assumes that a function named `malloc` aligns even one byte for any type.
    const HAS_LIBC_NAMES: bool = true;
    const ZEROES: bool = false;
    const SETS_ERRNO: bool = false;
}

/// Functions behind a prefix.
pub enum Prefixed {}

impl Role for Prefixed {
    const HAS_LIBC_NAMES: bool = false;
}

/// A libc's functions, where that is not picolibc.
pub enum Libc {}

impl Role for Libc {}

/// The functions of a firmware's libc. That may be picolibc, whose own code relies on zeroed blocks.
pub enum FirmwareLibc {}

impl Role for FirmwareLibc {
    const ZEROES: bool = true;
}

/// The functions of Linux's libc.
pub enum HostLibc {}

impl Role for HostLibc {
    const SETS_ERRNO: bool = true;
}
