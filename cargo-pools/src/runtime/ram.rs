//! What a set's statics take, by the runtime's own layout.

use pool_runtime::__private::{
    self as layout, ClassSpec, ClassTotals, DEBUG_MARGINS, FitKind, Margins, Outline,
};

use crate::set::{Declaration, Ecc, Fit, Options, PointerWidth};

/// What the macro would tell the runtime.
pub(super) fn layout_options(heap_bytes: Option<u32>, options: &Options) -> layout::Options {
    layout::Options {
        is_coded: options.is_coded(),
        seals: options.ecc != Ecc::Off,
        repairs_bursts: options.ecc == Ecc::Burst,
        fit: match options.actual_fit() {
            Fit::Tlsf => FitKind::Tlsf,
            Fit::Best => FitKind::Best,
            Fit::First => FitKind::First,
        },
        margins: if options.debug { DEBUG_MARGINS } else { Margins::NONE },
        spill: options.spill,
        wait: options.wait,
        align: options.align.unwrap_or(1) as usize,
        has_heap: heap_bytes.is_some(),
        heap_bytes: heap_bytes.unwrap_or(0) as usize,
        max_chunks: options.max_chunks as usize,
    }
}

/// `RAM_BYTES` of the declared set. A search may ask about more blocks than a class can have.
pub fn ram_bytes(declaration: &Declaration, width: PointerWidth) -> u64 {
    let Declaration { classes, heap_bytes, options } = declaration;
    let (shape, pointer_bytes) = (layout_options(*heap_bytes, options), width as usize / 8);
    let totals = classes.iter().fold(ClassTotals::NONE, |totals, class| {
        let [size, align, count] = [class.size, class.align, class.count].map(|it| it as usize);
        totals
            .and(ClassSpec { name: "", size, align, count, reserve: 0 }.rounded(shape.align), shape)
    });
    let mut bytes = Outline::new(shape, totals, pointer_bytes).ram_bytes();
    if options.debug {
        bytes += layout::debug_state_bytes(pointer_bytes);
    }
    // A PC keeps its scopes on its threads' stacks.
    if (options.debug || options.has_hooks) && width == PointerWidth::Bits32 {
        bytes += layout::scope_table_bytes(pointer_bytes);
    }
    bytes as u64
}
