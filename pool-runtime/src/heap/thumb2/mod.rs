//! `allocate` and `free` for TLSF, in Thumb-2. They make the same choices as their Rust twins, and
//! leave the same words. The program `twins` in `firmware/tests/campaigns` holds them to that.
//!
//! The compiler keeps values that it might use again, and spills them, which costs a quarter to a third
//! of its instructions. These routines keep nothing on the stack but the registers that they save.
//!
//! Like the twins, they serve valid calls on sound words. Until they have changed a word, any doubt makes
//! them give up. After that, a step that meets damage jumps to `finish`.
//!
//! Damage can make the two forms differ, but not in the blocks that they hand out. `coded_allocate` gives
//! up on more flips in the totals of an emptied heap, and leaves a flip in the recent hole's size alone if
//! the request is larger than any region.
//!
//! A comment in the `.s` files that starts with a name in backticks marks the step of that Rust function.
//! `\@` gives each copy of a macro labels of its own.

use core::{arch::naked_asm, mem::offset_of, ptr};

use super::{
    block::Field,
    descriptor::{MIN_BLOCK_BYTES, RegionDescriptor},
    finish::{finish_displacing, finish_merging},
    index::{Tlsf, list::MAX_ROOTS, tlsf::MIN_MAPS},
    outcome::{Outcome, Reply},
    region::{ControlWords, Guards},
    totals::{MAX_TOTAL, Totals},
};
use crate::{Ecc, NoEcc, Protection};

/// With ECC the routines use one multiplier for the region and the totals, and assume that `key_base` is
/// 0. So they need the strong code.
#[inline(always)]
pub(super) const fn serves<P: Protection>(region: &RegionDescriptor) -> bool {
    !P::ECC || region.has_strong_code()
}

/// # Safety
///
/// As for `Body::allocate`, and this `serves` the region.
#[inline(always)]
pub(super) unsafe fn allocate<P: Protection>(bytes: usize, region: &RegionDescriptor) -> Reply {
    // SAFETY: each has this contract, for its protection.
    unsafe { if P::ECC { coded_allocate(bytes, region) } else { plain_allocate(bytes, region) } }
        .into()
}

/// # Safety
///
/// As for `Body::free`, and this `serves` the region.
#[inline(always)]
pub(super) unsafe fn free<P: Protection>(address: usize, region: &RegionDescriptor) -> Reply {
    // SAFETY: each has this contract, for its protection.
    unsafe { if P::ECC { coded_free(address, region) } else { plain_free(address, region) } }.into()
}

/// What a routine leaves in r0 and r1: its outcome, and unless that is done, its first argument.
#[repr(transparent)]
struct ReplyBits(u64);

impl From<ReplyBits> for Reply {
    #[inline(always)]
    fn from(ReplyBits(both): ReplyBits) -> Self {
        (Outcome(ptr::with_exposed_provenance_mut(both as usize)), (both >> u32::BITS) as usize)
    }
}

/// The order of the fields that one `ldm`, `ldrd` or `stm` takes together.
macro_rules! assert_consecutive {
    ($type:ty: $($field:ident),*) => {
        const _: () = {
            let (offsets, mut at) = ([$(offset_of!($type, $field)),*], 0);
            while at < offsets.len() {
                assert!(offsets[at] == 4 * at);
                at += 1;
            }
        };
    };
}

assert_consecutive!(RegionDescriptor: control, totals, multiplier, first, granules, inverse);
assert_consecutive!(Totals<NoEcc>: slack, used_blocks, holes);
assert_consecutive!(Totals<Ecc>: slack, used_blocks, sum, holes);
assert_consecutive!(ControlWords<NoEcc>: top, recent_link, recent_size);
assert_consecutive!(Guards: cursor, fence_start, fence_end);
const _: () = assert!(offset_of!(ControlWords<Ecc>, guards) == 0);
const _: () = assert!(offset_of!(ControlWords<Ecc>, top) == size_of::<Guards>());
const _: () = assert!(MIN_MAPS == 3 && Field::PREV.0 == Field::NEXT.0 + 4);

/// Assembles a routine from its file, between the steps that it shares with its neighbour and the
/// lines that undefine those. Under LTO all routines are in one assembly file.
macro_rules! routine {
    ($P:ty, $steps:literal, $routine:literal, [$($step:ident)*], [$($register:ident)*], $($operands:tt)*) => {
        naked_asm!(
            include_str!($steps),
            ".macro routine",
            include_str!($routine),
            ".endm",
            // This and the lines in `save` let a debugger find the caller.
            ".cfi_sections .debug_frame",
            ".cfi_startproc",
            "routine",
            ".cfi_endproc",
            ".purgem routine",
            $(concat!(".purgem ", stringify!($step)),)*
            $(concat!(".unreq ", stringify!($register)),)*
            // Every operand must be named, and not every routine needs each.
            "// {FIRST} {ROOTS} {MAPS} {MAX_ROOTS} {MIN_BLOCK} {PEAK} {HOLES} {TOTALS} {MAX_TOTAL}",
            "// {FULL} {ELSEWHERE} {AGAIN} {NOT_FREED} {SUM} {RECENT_SIZE} {USED_BLOCKS}",
            TOTALS = const offset_of!(RegionDescriptor, totals),
            FIRST = const offset_of!(RegionDescriptor, first),
            ROOTS = const offset_of!(RegionDescriptor, index.roots),
            MAPS = const offset_of!(RegionDescriptor, index.maps),
            TOP = const offset_of!(ControlWords<$P>, top),
            RECENT_LINK = const offset_of!(ControlWords<$P>, recent_link),
            RECENT_SIZE = const offset_of!(ControlWords<$P>, recent_size),
            MAP_0 = const size_of::<ControlWords<$P>>(),
            SUM = const offset_of!(Totals<$P>, sum),
            USED_BLOCKS = const offset_of!(Totals<$P>, used_blocks),
            HOLES = const offset_of!(Totals<$P>, holes),
            PEAK = const offset_of!(Totals<$P>, peak),
            FOOTER = const Field::FOOTER.0,
            NEXT = const Field::NEXT.0,
            PREV = const Field::PREV.0,
            MIN_BLOCK = const MIN_BLOCK_BYTES,
            MAX_ROOTS = const MAX_ROOTS,
            MAX_TOTAL = const MAX_TOTAL,
            FULL = const Outcome::FULL_CODE,
            ELSEWHERE = const Outcome::ELSEWHERE_CODE,
            NOT_FREED = const Outcome::NOT_FREED_CODE,
            AGAIN = const Outcome::AGAIN_CODE,
            $($operands)*
        )
    };
}

macro_rules! plain_routine {
    ($routine:literal, $($operands:tt)*) => {
        routine!(
            NoEcc, "plain_steps.s", $routine,
            [save return toggle mark_free list unlist],
            [block control totals key size recent_size u v],
            $($operands)*
        )
    };
}

macro_rules! coded_routine {
    ($routine:literal, $($operands:tt)*) => {
        routine!(
            Ecc, "coded_steps.s", $routine,
            [save return hand_over toggle displace_recent remove],
            [block region control totals t u v w x code first granules inverse at size],
            finish_displacing = sym finish_displacing::<Tlsf, Ecc>,
            $($operands)*
        )
    };
}

#[unsafe(naked)]
unsafe extern "C" fn plain_allocate(bytes: usize, region: &RegionDescriptor) -> ReplyBits {
    plain_routine!("plain_allocate.s",)
}

#[unsafe(naked)]
unsafe extern "C" fn plain_free(address: usize, region: &RegionDescriptor) -> ReplyBits {
    plain_routine!("plain_free.s",)
}

#[unsafe(naked)]
unsafe extern "C" fn coded_allocate(bytes: usize, region: &RegionDescriptor) -> ReplyBits {
    coded_routine!("coded_allocate.s",)
}

#[unsafe(naked)]
unsafe extern "C" fn coded_free(address: usize, region: &RegionDescriptor) -> ReplyBits {
    coded_routine!("coded_free.s", finish_merging = sym finish_merging::<Tlsf, Ecc>)
}
