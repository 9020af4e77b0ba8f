//! The ways that the benchmarks are built. Figures are filed under a build's name, and are compared
//! only within one build.

use crate::board::{M0, M4, RV32};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Setting {
    pub(super) name: &'static str,
    pub(super) target: &'static str,
    pub(super) profile: &'static str,
}

pub(super) const M4_AT_3: Setting = Setting { name: "opt-level 3", target: M4, profile: "release" };
pub(super) const M4_AT_S: Setting = Setting { name: "opt-level `s`", target: M4, profile: "small" };
pub(super) const LEVELS: [Setting; 2] = [M4_AT_3, M4_AT_S];

pub(super) const M0_AT_3: Setting =
    Setting { name: "Cortex-M0, 3", target: M0, profile: "release" };
pub(super) const RV32_AT_3: Setting =
    Setting { name: "RV32IMC, 3", target: RV32, profile: "release" };
pub(super) const OTHER_CORES: [Setting; 2] = [M0_AT_3, RV32_AT_3];

pub(super) const OTHER_BUILDS: [Setting; 5] = [
    M0_AT_3,
    Setting { name: "Cortex-M0, `s`", target: M0, profile: "small" },
    RV32_AT_3,
    Setting { name: "RV32IMC, `s`", target: RV32, profile: "small" },
    Setting { name: "Cortex-M4, 3, no LTO", target: M4, profile: "no-lto" },
];

pub(super) const DEV: Setting = Setting { name: "dev", target: M4, profile: "dev" };
pub(super) const DEV_SMALL_DEPS: Setting =
    Setting { name: "dev, dependencies at `s`", target: M4, profile: "dev-small-deps" };

pub(super) const PC: &str = "PC";
