//! What a set's two statics take.
//!
//! The runtime's own planning gives the blocks, tags, index and shadow, which are the same on every
//! target. Only the sizes of the control's structs are repeated here, as the PC's are not a board's.

use pool_runtime::{
    __private::{self as planning, Burst, ClassSpec, Hamming, Outline, Plan},
    BestFit, FirstFit, NoEcc, Tlsf,
};

use super::link_bytes;
use crate::set::{self, Class, Declaration, Ecc, Fit, Options, PointerWidth};

/// As the macro plans these classes and this heap.
fn outline<const N: usize>(
    classes: [ClassSpec; N],
    heap_bytes: u32,
    align: u32,
    options: &Options,
) -> Outline {
    type Coded = pool_runtime::Ecc;
    let plan = match (options.is_coded(), options.ecc, options.actual_fit()) {
        // The code matters only to classes, and the fit only to a heap.
        (true, Ecc::Burst, _) if N > 0 => Plan::new::<Coded, Burst, Tlsf>,
        (true, _, Fit::Tlsf) => Plan::new::<Coded, Hamming, Tlsf>,
        (true, _, Fit::Best) => Plan::new::<Coded, Hamming, BestFit>,
        (true, _, Fit::First) => Plan::new::<Coded, Hamming, FirstFit>,
        (false, _, Fit::Tlsf) => Plan::new::<NoEcc, Hamming, Tlsf>,
        (false, _, Fit::Best) => Plan::new::<NoEcc, Hamming, BestFit>,
        (false, _, Fit::First) => Plan::new::<NoEcc, Hamming, FirstFit>,
    };
    let options = planning::Options {
        ecc: options.ecc != Ecc::Off,
        debug: options.debug,
        wipe: options.wipe,
        record: None,
        reclaims: false,
        spill: options.spill,
        wait: options.wait,
        has_hook: false,
        align: align as usize,
        has_heap: heap_bytes > 0,
        heap_bytes: heap_bytes as usize,
        max_chunks: options.max_chunks as usize,
    };
    plan(classes, options).outline
}

/// A set with this heap and no class.
pub(super) fn heap_outline(bytes: u32, options: &Options) -> Outline {
    outline([], bytes, options.align.unwrap_or(1), options)
}

/// A class's bytes of storage, and its tags. A search may ask about more blocks than a class can have.
fn class_cost(class: &Class, options: &Options) -> (u64, u64) {
    let align = class.align.max(options.size_step());
    let size = class.size.next_multiple_of(align);
    let cost = |count: u32| {
        let spec = ClassSpec::new("", size as usize, count as usize);
        let Outline { storage_bytes, tags, .. } = outline([spec], 0, align, options);
        (storage_bytes as u64, tags as u64)
    };
    let most = set::max_count(size);
    let ((bytes, tags), full) = (cost(class.count % most), u64::from(class.count / most));
    let (full_bytes, full_tags) = if full > 0 { cost(most) } else { (0, 0) };
    (bytes + full * full_bytes, tags + full * full_tags)
}

/// `RAM_BYTES` of the declared set.
pub fn ram_bytes(declaration: &Declaration, width: PointerWidth) -> u64 {
    let Declaration { classes, heap_bytes, options } = declaration;
    let (address, class_count) = (width as u64 / 8, classes.len() as u64);
    let (link, if_coded) = (link_bytes(options, address), u64::from(options.is_coded()));
    let heap = heap_outline(heap_bytes.unwrap_or(0), options);
    let costs = classes.iter().map(|class| class_cost(class, options));
    let (class_bytes, tags) = costs.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));

    let (fault_log, scrub_cursor) = (3 * address + 8 + 8 * if_coded, 8 * if_coded);
    let free_list = 8 + 4 * if_coded;
    let mut control = fault_log + (free_list + 4) * class_count + scrub_cursor + 2 * tags;
    if options.debug {
        control += 3 * address + 40;
    }
    if heap_bytes.is_some() {
        control += link + 20 + 4 * if_coded + 4 * heap.arena_words as u64;
    }
    if options.wait {
        control += link * class_count;
    }
    if options.max_chunks > 0 {
        let slot = (link + 4 + free_list).next_multiple_of(address);
        control += slot * heap.chunks as u64 + 4 * heap.map_words as u64 + 8 * class_count;
    }

    let storage =
        class_bytes.next_multiple_of(heap.storage_align as u64) + heap.storage_bytes as u64;
    let align = classes.iter().map(|it| it.align.into()).fold(heap.storage_align as u64, u64::max);
    control.next_multiple_of(address) + storage.next_multiple_of(align)
}
