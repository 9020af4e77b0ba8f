//! `trouble-host`'s packet pool, over a class that the rest of the program may borrow from.

#![no_std]
#![no_main]

use board::println;
use heapless::Vec;
use pool_runtime::{PoolBuf, memory_pools};
use trouble_host::{HostResources, Packet, PacketPool};

#[memory_pools(ble = 251x8 { reserve = 3 })]
mod config {}
use config::{Category, Pools};

struct BlePool;
struct BlePacket(PoolBuf<Pools>);

impl PacketPool for BlePool {
    type Packet = BlePacket;
    const MTU: usize = 251;

    fn allocate() -> Option<BlePacket> {
        let mut buffer = PoolBuf::new_in(Category::Ble).ok()?;
        // The host expects a slice of `MTU` bytes, and keeps the length itself.
        buffer.resize(Self::MTU, 0).ok()?;
        Some(BlePacket(buffer))
    }

    fn capacity() -> usize {
        Category::Ble.block_count()
    }
}

impl Packet for BlePacket {}

impl AsRef<[u8]> for BlePacket {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl AsMut<[u8]> for BlePacket {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

/// Takes every packet through the trait alone, and checks that each is whole, blank and its own.
fn drain<P: PacketPool>() -> usize {
    let mut packets: Vec<P::Packet, 16> = core::iter::from_fn(P::allocate).collect();
    for (number, packet) in (1..).zip(&mut packets) {
        assert!(packet.as_ref().len() == P::MTU && packet.as_ref().iter().all(|&byte| byte == 0));
        packet.as_mut().fill(number);
    }
    for (number, packet) in (1..).zip(&packets) {
        assert!(packet.as_ref().iter().all(|&byte| byte == number));
    }
    packets.len()
}

fn main() {
    // This is where a program names its pool.
    let _resources = HostResources::<BlePool, 1, 2>::new();
    println!("the host gets {} of {} packets", drain::<BlePool>(), BlePool::capacity());

    let logs: Vec<PoolBuf<Pools>, 16> =
        core::iter::from_fn(|| PoolBuf::with_capacity(200).ok()).collect();
    println!("logging takes {} blocks, and the host still gets {}", logs.len(), drain::<BlePool>());

    drop(logs);
    println!("after that it gets {} again", drain::<BlePool>());
}

board::main!(main);
