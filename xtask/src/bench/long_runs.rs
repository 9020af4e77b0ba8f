//! The smallest arena for a million calls, which is too slow to find in QEMU.

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use super::{
    TRACES,
    builds::{M4_AT_3, PC},
    summary::PEERS,
};
use crate::figures::Figures;

/// The two searches stop at different steps.
const TOLERANCE: f64 = 0.01;

pub(super) fn measure(shell: &Shell, figures: &mut Figures) -> Result<()> {
    eprintln!("running long-runs on the PC");
    figures.add(PC, &cmd!(shell, "cargo run -q --release -p long-runs").read()?)
}

/// The long runs scale the peers to stand for 32-bit ones. This fails if they do not.
pub(super) fn check_peers_against_board(figures: &Figures) -> Result<()> {
    let (pc, board) = (figures.of(PC), figures.of(M4_AT_3.name));
    for peer in PEERS {
        for trace in TRACES {
            let on_pc = pc.get(&format!("arena/{trace}/{peer}"))?;
            let on_board = board.get(&format!("arena/{peer}/{trace}"))?;
            ensure!(
                (on_pc / on_board - 1.0).abs() <= TOLERANCE,
                "{peer} needs {on_pc} times the peak of {trace} on the PC, but {on_board} on the board"
            );
        }
    }
    Ok(())
}
