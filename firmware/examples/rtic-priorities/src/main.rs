//! Tasks at priorities 1 to 3 share a set whose lock raises the priority only to 3. The motor's
//! interrupt at priority 4 never uses the set, so the set never masks it. Idle scrubs.

#![no_std]
#![no_main]

use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

use cortex_m::register::{basepri, basepri_max};
use pool_runtime::{Lock, memory_pools};

#[memory_pools(samples = 16x4, batches = 64x2, settings = 128x1, lock = super::Ceiling)]
mod config {}

/// Masks the priorities up to the highest that uses the set.
struct Ceiling;

impl Ceiling {
    const PRIORITY: u8 = 3;
    const BASEPRI: u8 =
        ((1 << lm3s6965::NVIC_PRIO_BITS) - Self::PRIORITY) << (8 - lm3s6965::NVIC_PRIO_BITS);
}

// SAFETY: there is one core, and no task above `PRIORITY` uses the set or drops one of its handles.
unsafe impl Lock for Ceiling {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        let before = basepri::read();
        basepri_max::write(Self::BASEPRI);
        compiler_fence(SeqCst);
        let result = f();
        compiler_fence(SeqCst);
        // SAFETY: this only restores the mask that the caller had.
        unsafe { basepri::write(before) };
        result
    }
}

#[rtic::app(device = lm3s6965, dispatchers = [GPIOA, GPIOB])]
mod app {
    use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

    use cortex_m::{peripheral::syst::SystClkSource, register::basepri};
    use lm3s6965::Interrupt;
    use pool_runtime::pool_status;
    use semihosting::println;

    use crate::{
        Ceiling,
        config::{EccBox, PoolBox, Pools},
    };

    const BATCHES: u32 = 50;

    static LOGGED: AtomicU32 = AtomicU32::new(0);
    static TOTAL: AtomicU32 = AtomicU32::new(0);
    static MOTOR_STEPS_UNDER_THE_LOCK: AtomicU32 = AtomicU32::new(0);

    #[shared]
    struct Shared {}

    #[local]
    struct Local {
        gains: EccBox<[u32; 32]>,
    }

    #[init]
    fn init(mut context: init::Context) -> (Shared, Local) {
        let systick = &mut context.core.SYST;
        systick.set_clock_source(SystClkSource::Core);
        systick.set_reload(7_919);
        systick.enable_interrupt();
        systick.enable_counter();
        (Shared {}, Local { gains: EccBox::new([3; 32]).unwrap() })
    }

    #[task(binds = SysTick, priority = 4, local = [steps: u32 = 0])]
    fn motor(context: motor::Context) {
        if basepri::read() == Ceiling::BASEPRI {
            MOTOR_STEPS_UNDER_THE_LOCK.fetch_add(1, Relaxed);
        }
        *context.local.steps += 1;
        if context.local.steps.is_multiple_of(20) {
            rtic::pend(Interrupt::UART0);
        }
    }

    #[task(binds = UART0, priority = 3, local = [count: u32 = 0])]
    fn sample(context: sample::Context) {
        let count = context.local.count;
        if *count < 4 * BATCHES
            && let Ok(channels) = PoolBox::new([*count; 4])
            && filter::spawn(channels).is_ok()
        {
            *count += 1;
        }
    }

    #[task(priority = 2, local = [gains, sums: [u32; 4] = [0; 4]])]
    async fn filter(context: filter::Context, channels: PoolBox<[u32; 4]>) {
        let slot = channels[0] as usize % 4;
        let gain = context.local.gains.get(slot).unwrap_or(1);
        context.local.sums[slot] = gain * channels.iter().sum::<u32>();
        if slot == 3
            && let Ok(batch) = PoolBox::<[u32]>::from_fn(16, |index| context.local.sums[index % 4])
        {
            let _ = log::spawn(batch);
        }
    }

    #[task(priority = 1)]
    async fn log(_: log::Context, batch: PoolBox<[u32]>) {
        let sum = batch.try_clone().map_or(0, |copy| copy.iter().sum());
        TOTAL.fetch_add(sum, Relaxed);
        LOGGED.fetch_add(1, Relaxed);
    }

    #[idle]
    fn idle(_: idle::Context) -> ! {
        let mut passes = 0;
        while LOGGED.load(Relaxed) < BATCHES {
            passes += u32::from(Pools::scrub(64).pass_complete);
        }
        println!("{BATCHES} batches, total {}", TOTAL.load(Relaxed));
        println!("idle finished scrub passes: {}", passes > 10);
        println!(
            "the motor ran while the set was locked: {}",
            MOTOR_STEPS_UNDER_THE_LOCK.load(Relaxed) > 100
        );
        println!("{}", pool_status!());
        semihosting::process::exit(0)
    }
}
