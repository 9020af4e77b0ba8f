//! Two copies of a parameter table take the same seeded upsets. One is sealed and scrubbed once a
//! day; the other is a plain box in a set without ECC.

use core::fmt;

use pool_runtime::{NoUninit, fault_injection::flip, memory_pools, pool_status};

#[memory_pools(tables = 1KiBx1)]
mod protected {}

#[memory_pools(tables = 1KiBx1, ecc = false)]
mod unprotected {}

const PARAMETERS: usize = 128;
const MONTHS: usize = 6;
const UPSETS_PER_DAY: usize = 2;

#[derive(Clone, Copy, PartialEq, NoUninit)]
#[bytemuck(crate = "pool_runtime::bytemuck")]
#[repr(C)]
struct Parameter {
    setpoint: i32,
    gain: u16,
    limit: u16,
}

fn uploaded(index: usize) -> Parameter {
    Parameter { setpoint: 1_000 - 17 * index as i32, gain: 3 * index as u16, limit: 4_095 }
}

#[derive(Clone, Copy, Default)]
struct Month {
    wrong_without_ecc: usize,
    wrong_with_ecc: usize,
    reported: usize,
    corrected: usize,
}

/// The state of both tables at the end of each month.
pub struct Log([Month; MONTHS]);

/// Flies the mission.
pub fn fly() -> Log {
    let mut plain = unprotected::PoolBox::from_fn(PARAMETERS, uploaded).expect("the set is empty");
    let table = protected::PoolBox::from_fn(PARAMETERS, uploaded).expect("the set is empty");
    let mut sealed = table.seal().ok().expect("the block is a declared one");
    let mut sky = fastrand::Rng::with_seed(1957);

    Log([(); MONTHS].map(|()| {
        for _day in 0..30 {
            for _ in 0..UPSETS_PER_DAY {
                let bit = sky.u32(..8 * size_of::<[Parameter; PARAMETERS]>() as u32) as usize;
                // SAFETY: the bit is inside each table, and any bits make a valid `Parameter`.
                unsafe {
                    flip::<unprotected::Pools>(plain.as_mut_ptr().cast(), bit);
                    flip::<protected::Pools>(sealed.as_ptr().cast(), bit);
                }
            }
            // Two upsets in one unit on one day are past repair. They are reported, never read,
            // so the table can be uploaded again.
            if protected::Pools::scrub(usize::MAX).uncorrectable > 0 {
                let fresh: [Parameter; PARAMETERS] = core::array::from_fn(uploaded);
                sealed.write_slice(&fresh).expect("the lengths are equal");
            }
        }
        let status = pool_status!(protected);
        Month {
            wrong_without_ecc: (0..PARAMETERS).filter(|&i| plain[i] != uploaded(i)).count(),
            wrong_with_ecc: (0..PARAMETERS).filter(|&i| sealed.get(i) != Ok(uploaded(i))).count(),
            reported: status.uncorrectable,
            corrected: status.corrected,
        }
    }))
}

impl fmt::Display for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{PARAMETERS} parameters, {UPSETS_PER_DAY} upsets and one scrub a day")?;
        writeln!(f, "              without ECC | with ECC")?;
        writeln!(
            f,
            "month  upsets       wrong |    wrong  corrected  reported and uploaded again"
        )?;
        for (month, log) in (1..).zip(self.0) {
            let Month { wrong_without_ecc, wrong_with_ecc, reported, corrected } = log;
            let upsets = month * 30 * UPSETS_PER_DAY;
            writeln!(
                f,
                "{month:5} {upsets:7} {wrong_without_ecc:11} | {wrong_with_ecc:8} {corrected:10} {reported:9}"
            )?;
        }
        Ok(())
    }
}
