//! The projects for real chips: where their statics belong, and the mistakes to plant in them.

use super::image::{Bank, Expected, Static};
use crate::board::{M0, M4, M33, RV32};

pub(super) struct Project {
    /// Its folder in `examples`.
    pub(super) name: &'static str,
    pub(super) target: &'static str,
    pub(super) expected: Expected,
    pub(super) mistakes: &'static [Mistake],
}

pub(super) struct Mistake {
    /// A file, some of its text, and what replaces that.
    pub(super) edits: &'static [[&'static str; 3]],
    /// Part of what the build or the check of the image must then say.
    pub(super) complaint: &'static str,
}

// The chips' own maps. They are not read from the linker scripts, which are under test.
const STRIPED: Bank = Bank { name: "SRAM0 to SRAM3", addresses: 0x2000_0000..0x2004_0000 };
const F4_SRAM: Bank = Bank { name: "SRAM1 and SRAM2", addresses: 0x2000_0000..0x2002_0000 };
const SSRAM2: Bank = Bank { name: "SSRAM2", addresses: 0x3800_0000..0x3820_0000 };
const DTCM: Bank = Bank { name: "DTCM", addresses: 0x2000_0000..0x2002_0000 };
const AXI: Bank = Bank { name: "AXI SRAM", addresses: 0x2400_0000..0x2408_0000 };
const SRAM1: Bank = Bank { name: "SRAM1", addresses: 0x3000_0000..0x3002_0000 };
const DRAM: Bank = Bank { name: "DRAM", addresses: 0x3FC8_0000..0x3FCC_E400 };
const RECLAIMED: Bank = Bank { name: "the bootloader's RAM", addresses: 0x3FCC_E400..0x3FCD_E710 };

const fn lies(name: &'static str, bank: Bank) -> Static {
    Static { name, bank, line_bytes: 1 }
}

const RADIO_DEFAULTS: [&str; 3] = [
    "Cargo.toml",
    r#"default-features = false, features = ["esp32c3", "wifi"]"#,
    r#"features = ["esp32c3", "wifi"]"#,
];

pub(super) const PROJECTS: [Project; 5] = [
    Project {
        name: "rp2040",
        target: M0,
        expected: Expected {
            statics: &[
                lies("config::_::__POOL_STORAGE", STRIPED),
                lies("config::_::__POOL_CONTROL", STRIPED),
                lies("::CORE1_STACK", STRIPED),
            ],
            // Only the critical section that takes the hardware spinlock has this.
            symbols: &["embassy_rp::critical_section_impl::LOCK_OWNER"],
        },
        mistakes: &[Mistake {
            edits: &[[
                "src/main.rs",
                "let led =",
                "static mut ARENA: [u8; 8192] = [0; 8192]; core::hint::black_box(&raw mut ARENA); let led =",
            ]],
            complaint: "ARENA may be a second allocator's arena",
        }],
    },
    Project {
        name: "stm32f4",
        target: M4,
        expected: Expected {
            statics: &[
                lies("config::_::__POOL_STORAGE", F4_SRAM),
                lies("config::_::__POOL_CONTROL", F4_SRAM),
            ],
            symbols: &[],
        },
        mistakes: &[],
    },
    Project {
        name: "dual-m33",
        target: M33,
        expected: Expected {
            statics: &[
                lies("config::_::__POOL_STORAGE", SSRAM2),
                lies("config::_::__POOL_CONTROL", SSRAM2),
                lies("start_core_1::STACK", SSRAM2),
            ],
            symbols: &[],
        },
        mistakes: &[],
    },
    Project {
        name: "stm32h7",
        target: M4,
        expected: Expected {
            statics: &[
                lies("config::_::__POOL_STORAGE", AXI),
                lies("config::_::__POOL_CONTROL", DTCM),
                Static { name: "dma::_::__POOL_STORAGE", bank: SRAM1, line_bytes: 32 },
                lies("dma::_::__POOL_CONTROL", DTCM),
            ],
            symbols: &[],
        },
        mistakes: &[
            Mistake {
                edits: &[["src/main.rs", r#", section = unsafe(".sram1")"#, ""]],
                complaint: "dma::_::__POOL_STORAGE is not in SRAM1",
            },
            Mistake {
                edits: &[["memory.x", ".sram1 (NOLOAD) : { *(.sram1) } > SRAM1", ""]],
                complaint: ".sram1 is not in its bank",
            },
            Mistake {
                edits: &[["src/main.rs", "// SAFETY:", "//"]],
                complaint: "unsafe block missing a safety comment",
            },
        ],
    },
    Project {
        name: "esp32c3",
        target: RV32,
        expected: Expected {
            statics: &[
                lies("config::_::__POOL_STORAGE", DRAM),
                lies("config::_::__POOL_CONTROL", DRAM),
                lies("::__STATIC_MEMORY", RECLAIMED),
            ],
            // The Wi-Fi driver, and what its C code calls by name. The rest may be inlined.
            symbols: &["esp_wifi_init_internal", "malloc", "calloc", "free"],
        },
        mistakes: &[
            Mistake { edits: &[RADIO_DEFAULTS], complaint: "esp-alloc is linked" },
            Mistake {
                edits: &[
                    RADIO_DEFAULTS,
                    ["build.rs", "cargo::rustc-link-arg=-Tno-esp-alloc.x", "no guard"],
                ],
                complaint: "a second allocator, esp_alloc",
            },
        ],
    },
];
