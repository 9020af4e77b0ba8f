//! Tells a PC from firmware. `cargo xtask systems` tries this file on every system that Rust knows.

/// Keeps the first group of items on a PC, and the second on bare metal and RTOS targets.
///
/// A PC is any Unix, Windows or WASI. The exceptions offer Unix's calls but schedule by strict
/// priority, where a spin lock could wait for ever.
macro_rules! pc_or_firmware {
    ({ $($pc:item)* } else { $($firmware:item)* }) => {
        pc_or_firmware! {
            @all(
                any(unix, windows, target_os = "wasi"),
                not(any(
                    target_os = "espidf", target_os = "horizon", target_os = "l4re",
                    target_os = "lynxos178", target_os = "nto", target_os = "nuttx",
                    target_os = "qurt", target_os = "rtems", target_os = "vita",
                    target_os = "vxworks"
                ))
            ),
            { $($pc)* } { $($firmware)* }
        }
    };
    (@$is_pc:meta, { $($pc:item)* } { $($firmware:item)* }) => {
        $(#[cfg($is_pc)] $pc)*
        $(#[cfg(not($is_pc))] $firmware)*
    };
}
