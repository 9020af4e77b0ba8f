//! Moves 1 MiB over TCP between two `smoltcp` interfaces, while other traffic takes every block that
//! it can get. It does so twice: with a reserve, and without.

#![no_std]
#![forbid(unsafe_code)]

mod device;
mod telemetry;

use core::fmt;

use pool_runtime::{PoolSet, memory_pools};
use smoltcp::{
    iface::{Config, Interface, SocketHandle, SocketSet, SocketStorage},
    socket::tcp::{Socket, SocketBuffer},
    time::Instant,
    wire::{EthernetAddress, IpAddress, IpCidr},
};

use crate::{
    device::{FRAME_BYTES, Port, Wire},
    telemetry::Telemetry,
};

#[memory_pools(eth = 1536x12 { reserve = 4 })]
mod reserved {}

#[memory_pools(eth = 1536x12)]
mod unreserved {}

const STREAM_BYTES: usize = 1 << 20;
/// The other traffic starts once the link has shown that it works.
const QUIET_BYTES: usize = 64 << 10;
/// The run ends when nothing has arrived for so long.
const PATIENCE_MS: i64 = 10_000;
const PORT: u16 = 5001;

/// It has no short period, so a byte that is lost or repeated shows.
fn stream_byte(at: usize) -> u8 {
    ((at as u32).wrapping_mul(0x9E37_79B1) >> 24) as u8
}

/// An interface with one socket.
struct Host<'a> {
    interface: Interface,
    sockets: SocketSet<'a>,
    socket: SocketHandle,
}

/// A host's memory besides its frames.
struct Memory<'a>([SocketStorage<'a>; 1], [[u8; 8192]; 2]);

impl<'a> Host<'a> {
    fn new<S: PoolSet>(number: u8, port: &mut Port<'_, S>, memory: &'a mut Memory<'a>) -> Self {
        let config = Config::new(EthernetAddress([2, 0, 0, 0, 0, number]).into());
        let mut interface = Interface::new(config, port, Instant::ZERO);
        interface.update_ip_addrs(|all| all.push(IpCidr::new(address(number), 24)).unwrap());
        let Memory(storage, [rx, tx]) = memory;
        let mut sockets = SocketSet::new(&mut storage[..]);
        let socket = sockets
            .add(Socket::new(SocketBuffer::new(&mut rx[..]), SocketBuffer::new(&mut tx[..])));
        Self { interface, sockets, socket }
    }

    fn socket(&mut self) -> &mut Socket<'a> {
        self.sockets.get_mut(self.socket)
    }
}

fn address(number: u8) -> IpAddress {
    IpAddress::v4(192, 0, 2, number)
}

/// How one run went.
#[derive(Default)]
pub struct Outcome {
    /// Bytes that reached the other socket.
    pub received: usize,
    /// Those of them that were not the ones sent.
    pub wrong: usize,
    /// Simulated milliseconds in which the other traffic ran until it was refused.
    pub exhausted_ms: u32,
    /// Reports that the other traffic sent.
    pub reports: u32,
}

fn transfer<S: PoolSet>() -> Outcome {
    let class = S::category_for_size(FRAME_BYTES).expect("a class holds a frame");
    let (mut out, mut back) = (Wire::<S>::new(), Wire::<S>::new());
    let [mut near, mut far] = [(); 2].map(|()| Memory([SocketStorage::EMPTY], [[0; 8192]; 2]));
    let mut client =
        Host::new(1, &mut Port { class, incoming: &mut back, outgoing: &mut out }, &mut near);
    let mut server =
        Host::new(2, &mut Port { class, incoming: &mut out, outgoing: &mut back }, &mut far);
    server.socket().listen(PORT).unwrap();
    let socket = client.sockets.get_mut::<Socket<'_>>(client.socket);
    socket.connect(client.interface.context(), (address(2), PORT), 49152).unwrap();

    let (mut telemetry, mut outcome) = (Telemetry::<S>::default(), Outcome::default());
    let (mut sent, mut now_ms, mut heard_ms) = (0, 0, 0);
    while outcome.received < STREAM_BYTES && now_ms - heard_ms < PATIENCE_MS {
        now_ms += 1;
        let (now, is_busy) = (Instant::from_millis(now_ms), outcome.received >= QUIET_BYTES);
        if is_busy && now_ms % 8 == 0 {
            telemetry.send_one();
        }
        outcome.exhausted_ms += u32::from(is_busy);

        // Both fail only until the connection stands.
        let _ = client.socket().send(|room| {
            let count = room.len().min(STREAM_BYTES - sent);
            (sent..).zip(&mut room[..count]).for_each(|(at, byte)| *byte = stream_byte(at));
            sent += count;
            (count, ())
        });
        let _ = server.socket().recv(|bytes| {
            let numbered = (outcome.received..).zip(&*bytes);
            outcome.wrong += numbered.filter(|&(at, &byte)| byte != stream_byte(at)).count();
            outcome.received += bytes.len();
            heard_ms = if bytes.is_empty() { heard_ms } else { now_ms };
            (bytes.len(), ())
        });

        let mut poll = |host: &mut Host<'_>, incoming: &mut Wire<S>, outgoing: &mut Wire<S>| {
            if is_busy {
                telemetry.fill();
            }
            host.interface.poll(now, &mut Port { class, incoming, outgoing }, &mut host.sockets);
        };
        poll(&mut client, &mut back, &mut out);
        poll(&mut server, &mut out, &mut back);
    }
    Outcome { reports: telemetry.sent, ..outcome }
}

/// Both runs.
pub struct Comparison {
    /// In `eth = 1536x12 { reserve = 4 }`.
    pub with_reserve: Outcome,
    /// In `eth = 1536x12`.
    pub without: Outcome,
}

/// Runs both, and checks that every block came back.
pub fn compare() -> Comparison {
    fn run<S: PoolSet>() -> Outcome {
        let outcome = transfer::<S>();
        assert!(S::status().classes.as_ref().iter().all(|class| class.used == 0));
        outcome
    }
    Comparison { with_reserve: run::<reserved::Pools>(), without: run::<unreserved::Pools>() }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { received, wrong, exhausted_ms, reports } = self;
        let end = if *received == STREAM_BYTES { "done" } else { "starved" };
        writeln!(
            f,
            "  TCP: {end} after {received} of {STREAM_BYTES} bytes, {wrong} of them wrong"
        )?;
        writeln!(
            f,
            "  other traffic: sent {reports} reports, and kept the pool exhausted for {exhausted_ms} ms"
        )
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "with a reserve of 4 blocks in 12\n{}", self.with_reserve)?;
        write!(f, "with no reserve\n{}", self.without)
    }
}
