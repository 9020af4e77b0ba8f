//! Changed dumps through `cargo pools inspect`. `SAMPLE_ELF` and `SAMPLE_CORE` name a program and a core of it.

#![no_main]

use std::{env, fs, path::Path};

use cargo_pools::inspect::{Inspection, Memory, Program};

thread_local! {
    static SAMPLE: (Program, Vec<u8>) = {
        let path = |name| env::var(name).expect("`cargo xtask fuzz` sets it");
        (Program::open(Path::new(&path("SAMPLE_ELF"))).unwrap(), fs::read(path("SAMPLE_CORE")).unwrap())
    };
}

/// Each eight bytes change one word of the core, or a run of them.
fn changed(core: &[u8], edits: &[u8]) -> Vec<u8> {
    let mut words = Vec::from_iter(core.as_chunks().0.iter().copied().map(u32::from_le_bytes));
    // Most of the sample is blocks that no one has written to.
    let written = Vec::from_iter((0..words.len()).filter(|&at| words[at] != 0));
    for &[low, high, how, more, value @ ..] in edits.as_chunks::<8>().0 {
        let (place, value) =
            (usize::from(u16::from_le_bytes([low, high])), u32::from_le_bytes(value));
        let at = if how < 128 { written[place % written.len()] } else { place % words.len() };
        let other = words[written[value as usize % written.len()]];
        match how % 6 {
            0 => words[at] = value,
            1 => words[at] ^= 1 << (more % 32),
            2 => words[at] = words[at].wrapping_add_signed(4 * i32::from(more as i8)),
            3 => words[at] = other,
            4 => words[at] = words[at].wrapping_add(other),
            _ => words.iter_mut().skip(at).take(more.into()).for_each(|word| *word = value),
        }
    }
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    SAMPLE.with(|(program, core)| {
        let mut memory = Memory::default();
        // The input is tried as a file of any format too.
        let _ = Memory::default().add_dump(input, None, program);
        if memory.add_dump(&changed(core, input), None, program).is_ok()
            && let Ok(inspection) = Inspection::of_dump(program, &memory)
        {
            assert_eq!(
                inspection.json().unwrap().starts_with("{\"ok\":true"),
                inspection.is_sound()
            );
            assert!(!inspection.text().contains('\x1b') && !inspection.page().contains("<script"));
        }
    });
});
