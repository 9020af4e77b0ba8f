//! `emulator IMAGE.bin MILLISECONDS` runs an RP2040 for at most so much of its own time.
//!
//! It prints what UART0 sends, and each change of a Pico's LED. The firmware ends the run by sending
//! ACK, or NAK for a failure.

#![forbid(unsafe_code)]

use std::{env, fs, process::ExitCode};

use anyhow::{Context, Result, anyhow, bail};
use rp2040_emu::{Config, Emulator, EmulatorBuilder};

/// The vector table follows the second-stage bootloader, which is not run.
const VECTORS_AT: u32 = 0x100;
const LED: u8 = 25;
const CYCLES_A_MILLISECOND: u64 = 125_000;
const PASSED: u8 = 0x06;
const FAILED: u8 = 0x15;

/// One instruction on each core, or up to a millisecond if both sleep.
fn step(chip: &mut Emulator) -> Result<u64> {
    let mut is_asleep = true;
    for core in 0..2 {
        // A real core leaves `wfe` for an interrupt, which the emulator does not model.
        if chip.bus.nvics[core].pending_and_enabled() != 0 {
            chip.bus.wfe_waiting[core] = false;
        }
        is_asleep &= chip.bus.wfe_waiting[core] || chip.cores[core].is_halted();
    }
    chip.step_quantum = if is_asleep { CYCLES_A_MILLISECOND as u32 } else { 1 };
    let cycles = chip.step().map_err(|error| anyhow!("{error:?}"))?;
    if is_asleep && cycles == 0 && chip.bus.next_scheduled_lazy_deadline().is_none() {
        let can_wake = |core: usize| {
            chip.bus.nvics[core].pending_and_enabled() != 0
                || !(chip.bus.wfe_waiting[core] || chip.cores[core].is_halted())
        };
        if !can_wake(0) && !can_wake(1) {
            bail!("both cores sleep, and nothing will wake them");
        }
    }
    Ok(cycles)
}

fn main() -> Result<ExitCode> {
    let [_, image, milliseconds] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: emulator IMAGE.bin MILLISECONDS");
    };
    let end = milliseconds.parse::<u64>().context("MILLISECONDS")? * CYCLES_A_MILLISECOND;
    let mut chip =
        EmulatorBuilder::new(Config::default()).build().map_err(|error| anyhow!("{error:?}"))?;
    chip.load_flash(&fs::read(image).with_context(|| image.clone())?);
    chip.reset();
    chip.direct_boot_from_flash(VECTORS_AT);

    let mut is_lit = false;
    while chip.cycles() < end {
        step(&mut chip)?;
        if chip.gpio_read(LED) != is_lit {
            is_lit = !is_lit;
            let state = if is_lit { "on" } else { "off" };
            println!("LED {state} at {} ms", chip.cycles() / CYCLES_A_MILLISECOND);
        }
        for byte in chip.drain_uart0_tx_log() {
            match byte {
                PASSED => return Ok(ExitCode::SUCCESS),
                FAILED => return Ok(ExitCode::FAILURE),
                _ => print!("{}", char::from(byte)),
            }
        }
    }
    println!("time is up");
    Ok(ExitCode::from(2))
}
