//! A unit sends its status with `postcard`, and a PC reads it. `cargo run --example telemetry` plays both.

mod unit {
    #[pool_runtime::memory_pools(small = 8x4, medium = 64x32, large = 128x16, heap = 16KiB, accounts = { json = 4KiB })]
    mod config {}

    /// Works a little, and returns what it would send.
    pub(crate) fn report(packet: &mut [u8]) -> postcard::Result<&mut [u8]> {
        let _readings = [(); 6].map(|()| config::PoolBox::new(21u16));
        let _documents = config::Account::Json
            .scope(|| [(); 2].map(|()| config::PoolBox::<[u8]>::zeroed_slice(3_000)));
        postcard::to_slice(&config::Pools::status(), packet)
    }
}

/// `postcard` knows a field by its place, so these have every field of their originals, in order.
#[allow(dead_code, reason = "this PC shows only some")]
mod pc {
    use serde::Deserialize;

    #[derive(Deserialize)]
    pub(crate) struct Status {
        pub(crate) classes: Vec<Class>,
        pub(crate) heap: Option<Heap>,
        too_large: u64,
        corrected: u64,
        uncorrectable: u64,
        bad_frees: u64,
        memory_bugs: u64,
        /// The code and the address of each.
        recent_faults: Vec<(u8, u64)>,
        pub(crate) accounts: Vec<Account>,
    }

    #[derive(Deserialize)]
    pub(crate) struct Class {
        pub(crate) name: String,
        block_size: u64,
        pub(crate) total: u64,
        used: u64,
        free: u64,
        pub(crate) peak: u64,
        failed: u64,
        chunks: u64,
        pub(crate) overflowed: u64,
    }

    #[derive(Deserialize)]
    pub(crate) struct Heap {
        pub(crate) total: u64,
        used: u64,
        free: u64,
        pub(crate) peak: u64,
        failed: u64,
        largest_free: u64,
        regions: u64,
        used_blocks: u64,
        free_blocks: u64,
    }

    #[derive(Deserialize)]
    pub(crate) struct Account {
        pub(crate) name: String,
        pub(crate) used: u64,
        peak: u64,
        limit: Option<u64>,
        blocks: u64,
        pub(crate) failed: u64,
    }
}

fn describe(packet: &[u8]) -> postcard::Result<String> {
    let status: pc::Status = postcard::from_bytes(packet)?;
    let classes = status.classes.iter().map(|it| {
        format!("{}: {} of {} blocks, {} overflowed\n", it.name, it.peak, it.total, it.overflowed)
    });
    let heap = status.heap.iter().map(|it| format!("heap: {} of {} B\n", it.peak, it.total));
    let accounts = status
        .accounts
        .iter()
        .map(|it| format!("{}: {} B, {} refused\n", it.name, it.used, it.failed));
    Ok(classes.chain(heap).chain(accounts).collect())
}

fn main() -> postcard::Result<()> {
    let mut packet = [0; 128];
    let sent = unit::report(&mut packet)?;
    print!("{} bytes say:\n{}", sent.len(), describe(sent)?);
    Ok(())
}

#[test]
fn the_pc_reads_what_the_unit_sends() {
    let text = describe(unit::report(&mut [0; 128]).unwrap()).unwrap();
    assert!(text.starts_with("small: 4 of 4 blocks, 2 overflowed\n"), "{text}");
    assert!(
        text.ends_with("heap: 3040 of 16368 B\njson: 3008 B, 1 refused\nother: 64 B, 0 refused\n"),
        "{text}"
    );
}
