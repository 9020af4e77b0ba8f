//! An ESP32-C3 scans for Wi-Fi networks. The radio, the scheduler and `alloc` all take their memory
//! from one set, whose status follows each scan.
//!
//! CI links this program and checks its image. It has not been run.

#![no_std]
#![no_main]

use embassy_executor::Spawner;
use embassy_time::Timer;
use esp_hal::{clock::CpuClock, timer::timg::TimerGroup};
use esp_println::println;
use esp_radio::wifi::{WifiController, scan::ScanConfig};
use pool_runtime::{memory_pools, pool_status, static_memory};

esp_bootloader_esp_idf::esp_app_desc!();

#[memory_pools(small = 32x64, medium = 128x32, heap = 36KiB)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

pool_runtime::esp_radio_malloc!(config::Pools);

#[esp_rtos::main]
async fn main(_spawner: Spawner) {
    let chip = esp_hal::init(esp_hal::Config::default().with_cpu_clock(CpuClock::max()));

    // The RAM that the bootloader has finished with.
    let reclaimed = static_memory!(64 * 1024, section = unsafe(".dram2_uninit")).unwrap();
    config::Pools::add_region(reclaimed).unwrap();

    // The radio needs the scheduler to be running.
    esp_rtos::start(TimerGroup::new(chip.TIMG0).timer0, chip.FROM_CPU_INTR0);
    let mut wifi = WifiController::new(chip.WIFI, Default::default()).unwrap();

    loop {
        match wifi.scan_async(&ScanConfig::default().with_max(10)).await {
            Ok(networks) => {
                for network in networks {
                    println!("{:4} dBm  {:?}", network.signal_strength, network.ssid);
                }
            }
            Err(error) => println!("the scan failed: {error:?}"),
        }
        println!("{}", pool_status!());
        Timer::after_secs(10).await;
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    println!("{info}");
    loop {
        core::hint::spin_loop();
    }
}
