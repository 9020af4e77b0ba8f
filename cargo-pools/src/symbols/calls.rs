//! Whether machine code ends in a call. A true return address follows one.

use object::Architecture;

/// `code` is all of its section up to the address. On a machine that is not known here, any address will do.
pub(super) fn ends_in_call(machine: Architecture, code: &[u8]) -> bool {
    let half = code.last_chunk().map_or(0, |&bytes| u16::from_le_bytes(bytes));
    let word = code.last_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes));
    match machine {
        Architecture::Arm => {
            let (is_bl, is_blx) = (word & 0xD000_F800 == 0xD000_F000, half & 0xFF87 == 0x4780);
            is_bl || is_blx
        }
        Architecture::Riscv32 | Architecture::Riscv64 => {
            let is_jal_or_jalr = word & 0x77 == 0x67 && word >> 7 & 0x1F != 0;
            let (is_c_jal, is_c_jalr) = (half & 0xE003 == 0x2001, half & 0xF07F == 0x9002);
            is_jal_or_jalr || is_c_jal || is_c_jalr
        }
        Architecture::X86_64 | Architecture::I386 => {
            let last = |bytes: usize| code.len().checked_sub(bytes).map(|at| &code[at..]);
            let is_indirect =
                |bytes| matches!(last(bytes), Some([0xFF, mode, ..]) if mode >> 3 & 7 == 2);
            matches!(last(5), Some([0xE8, ..])) || (2..=7).any(is_indirect)
        }
        _ => true,
    }
}
