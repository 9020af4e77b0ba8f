//! Stand-ins for a UART and a radio, driven by SysTick. Replace this file with your HAL.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cortex_m::peripheral::{SYST, syst::SystClkSource};
use embassy_sync::{blocking_mutex::raw::CriticalSectionRawMutex, signal::Signal};
use embedded_dma::ReadBuffer;

const WIRE: &[u8] = b"ping\ntemp=21.5\nfix=48.8584N,2.2945E,35m\nok\n\
    log=the quick brown fox jumps over the lazy dog\nhum=40\nbye\n";

static RECEIVED: AtomicUsize = AtomicUsize::new(0);
static TICK: Signal<CriticalSectionRawMutex, ()> = Signal::new();

pub fn start(mut systick: SYST) {
    systick.set_clock_source(SystClkSource::Core);
    systick.set_reload(100_000);
    systick.enable_interrupt();
    systick.enable_counter();
}

#[cortex_m_rt::exception]
fn SysTick() {
    if let Some(&byte) = WIRE.get(RECEIVED.fetch_add(1, Relaxed)) {
        crate::on_uart_byte(byte);
    }
    TICK.signal(());
}

/// Sends a buffer by "DMA", which takes 30 ticks, and hands it back.
pub async fn transmit<B: ReadBuffer<Word = u8>>(buffer: B) -> B {
    TICK.reset();
    for _ in 0..30 {
        TICK.wait().await;
    }
    buffer
}
