//! The core dump of probe-rs, which is MessagePack with named fields.

use std::{collections::BTreeMap, ops::Range};

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_bytes::ByteBuf;

use crate::inspect::memory::{Core, Memory};

const ARM_STATUS: u16 = 16;
const RISCV_X0: u16 = 0x1000;
const RISCV_PC: u16 = 0x7B1;

#[derive(Deserialize)]
enum Register {
    U32(u32),
    U64(serde::de::IgnoredAny),
    U128(serde::de::IgnoredAny),
}

#[derive(Deserialize)]
struct CoreDump {
    #[serde(default)]
    registers: BTreeMap<u16, Register>,
    data: Vec<(Range<u64>, ByteBuf)>,
}

impl CoreDump {
    fn register(&self, number: u16) -> Option<u32> {
        if let Register::U32(value) = self.registers.get(&number)? { Some(*value) } else { None }
    }

    fn core(&self, is_arm: bool) -> Option<Core> {
        if is_arm {
            let registers = (0..16).map(|it| self.register(it)).collect::<Option<Vec<_>>>()?;
            return Core::of_arm(&registers, self.register(ARM_STATUS).unwrap_or(0));
        }
        let registers = Vec::from_iter((1..32).map_while(|it| self.register(RISCV_X0 + it)));
        Core::of_riscv(&registers, self.register(RISCV_PC)?)
    }
}

/// It starts with a short map, whose first key is a short string.
pub(super) fn is_one(bytes: &[u8]) -> bool {
    matches!(bytes, [0x81..=0x8F, 0xA1..=0xBF, b'a'..=b'z', ..])
}

pub(super) fn read(bytes: &[u8], is_arm: bool, memory: &mut Memory) -> Result<()> {
    let mut dump: CoreDump = rmp_serde::from_slice(bytes)
        .context("it starts as a dump of probe-rs, but is damaged or cut short")?;
    memory.cores.extend(dump.core(is_arm));
    dump.data.sort_by_key(|(range, _)| range.start);
    dump.data.iter().try_for_each(|(range, bytes)| memory.add(range.start, bytes))
}
