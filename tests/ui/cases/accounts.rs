use pool_runtime::memory_pools;

#[memory_pools(a = 8x4, accounts = { radio, radio, other, json = , rx_buf, RxBuf, big = 8x4, wifi ble; log = 4kb })]
mod names {}

#[memory_pools(a = 8x4, accounts = [radio, json])]
mod brackets {}

#[memory_pools(a = 8x4, accounts = {})]
mod empty {}

#[memory_pools(a = 8x4, accounts = { "radio", json: 16KiB, #[cfg(test)] log,, })]
mod forms {}

#[memory_pools(a = 8x4, accounts = { json = 2048MiB })]
mod too_large {}

#[memory_pools(a = 8x4, accounts = {
    a1, a2, a3, a4, a5, a6, a7, a8, a9, b0, b1, b2, b3, b4, b5, b6, b7, b8, b9, c0, c1, c2, c3, c4, c5, c6, c7, c8, c9,
    d0, d1, d2,
})]
mod too_many {}

fn main() {
    names::Account::Json.scope(|| names::Account::Radio.status());
    too_large::PoolBox::new(0u8).unwrap();
}
