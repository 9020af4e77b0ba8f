//! A packet gateway.
//!
//! ```text
//! UART interrupt -> router -+-> logger
//!                           |-> parser
//!                           '-> encoder -> radio
//! ```
//!
//! The interrupt puts each packet in the smallest block that fits it. The logger, the parser and
//! the encoder share that block. The radio is slower than the UART and has two DMA buffers, so the encoder
//! waits for one: that is the back-pressure.
//!
//! Each task has an account. The parser's has a limit, so a message with too many words cannot take the
//! blocks that the UART needs.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

mod hardware;

use core::cell::RefCell;

use embassy_executor::Spawner;
use embassy_sync::{
    blocking_mutex::{CriticalSectionMutex, raw::CriticalSectionRawMutex},
    channel::Channel,
};
use pool_runtime::{AllocError, memory_pools, pool_status};
use semihosting::println;

const MTU: usize = 60;

#[memory_pools(
    short = 16x12, long = (MTU + 4) x 3, spill = true,
    accounts = { uart, router, logger, parser = 96, encoder, radio },
)]
mod packets {
    use super::MTU;
}
use packets::Account;

#[memory_pools(frames = [Frame; 2], align = 32, section = unsafe(".dma"), wait = true)]
mod dma {
    /// A length, the payload and a checksum.
    pub type Frame = [u8; super::MTU + 2];
}

type Packet = packets::PoolArc<[u8]>;
type Queue<T> = Channel<CriticalSectionRawMutex, T, 8>;

static RECEIVED: Queue<Packet> = Channel::new();
static TO_LOG: Queue<Packet> = Channel::new();
static TO_PARSE: Queue<Packet> = Channel::new();
static TO_ENCODE: Queue<Packet> = Channel::new();
static TO_SEND: Queue<dma::PoolBox<[u8]>> = Channel::new();

/// Runs in the UART's interrupt, so it cannot wait. A packet that finds no block is dropped, and
/// counted in the status.
fn on_uart_byte(byte: u8) {
    static LINE: CriticalSectionMutex<RefCell<([u8; MTU], usize)>> =
        CriticalSectionMutex::new(RefCell::new(([0; MTU], 0)));
    LINE.lock(|line| {
        let (bytes, len) = &mut *line.borrow_mut();
        if byte == b'\n' {
            let line = &bytes[..core::mem::take(len)];
            if let Ok(packet) = Account::Uart.scope(|| Packet::from_slice(line)) {
                let _ = RECEIVED.try_send(packet);
            }
        } else if *len < MTU {
            bytes[*len] = byte;
            *len += 1;
        }
    });
}

#[embassy_executor::task]
async fn router() {
    let work = async {
        loop {
            let packet = RECEIVED.receive().await;
            TO_LOG.send(packet.clone()).await;
            TO_PARSE.send(packet.clone()).await;
            TO_ENCODE.send(packet).await;
        }
    };
    Account::Router.wrap(work).await
}

#[embassy_executor::task]
async fn logger() {
    let work = async {
        loop {
            let packet = TO_LOG.receive().await;
            let class = packets::category_of(packet.as_ptr()).map_or("?", packets::Category::name);
            println!("received {:2} B in a {class} block: {}", packet.len(), packet.escape_ascii());
        }
    };
    Account::Logger.wrap(work).await
}

/// A message's words, last first.
struct Word {
    _text: packets::PoolBox<[u8]>,
    _before: Option<packets::PoolBox<Word>>,
}

fn parse(message: &[u8]) -> Result<Option<packets::PoolBox<Word>>, AllocError> {
    message.split(|&byte| byte == b' ').try_fold(None, |before, text| {
        let word = Word { _text: packets::PoolBox::from_slice(text)?, _before: before };
        Ok(Some(packets::PoolBox::new(word)?))
    })
}

#[embassy_executor::task]
async fn parser() {
    let work = async {
        loop {
            if let Err(error) = parse(&TO_PARSE.receive().await) {
                println!("  the parser gives up: {error}");
            }
        }
    };
    Account::Parser.wrap(work).await
}

#[embassy_executor::task]
async fn encoder() {
    let work = async {
        loop {
            let packet = TO_ENCODE.receive().await;
            if dma::Pools::available(dma::Category::Frames) == 0 {
                println!("  the encoder waits for a DMA buffer");
            }
            let mut frame = pool_runtime::unsize!(dma::PoolBox::<dma::Frame>::new_async([0; MTU + 2]).await => [u8]);
            frame.truncate(packet.len() + 2);
            if let [len, payload @ .., checksum] = &mut *frame {
                *len = packet.len() as u8;
                payload.copy_from_slice(&packet);
                *checksum = packet.iter().fold(0, |sum, byte| sum ^ byte);
            }
            TO_SEND.send(frame).await;
        }
    };
    Account::Encoder.wrap(work).await
}

#[embassy_executor::main]
async fn radio(spawner: Spawner) {
    spawner.spawn(router().unwrap());
    spawner.spawn(logger().unwrap());
    spawner.spawn(parser().unwrap());
    spawner.spawn(encoder().unwrap());
    hardware::start(cortex_m::Peripherals::take().unwrap().SYST);

    loop {
        let frame = Account::Radio.wrap(hardware::transmit(TO_SEND.receive().await)).await;
        println!("    sent {:2} B from {:p}", frame.len(), frame.as_ptr());
        if frame[1..].starts_with(b"bye") {
            break;
        }
    }
    println!("{}\n{}", pool_status!(packets), pool_status!(dma));
    semihosting::process::exit(0);
}
