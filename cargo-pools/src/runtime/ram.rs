//! What a set's statics take, by the runtime's own layout.

use pool_runtime::__private::{
    self as layout, ClassSpec, ClassTotals, FitKind, Margins, Outline, debug_margins,
};

use crate::set::{DebugOptions, Declaration, Ecc, Fit, Options, PointerWidth};

fn with_accounts(margins: Margins, options: &Options) -> Margins {
    match options.account_count {
        0 => margins,
        _ => layout::with_account_margins(
            margins,
            options.is_coded(),
            options.align.unwrap_or(1) as usize,
        ),
    }
}

/// What the macro would tell the runtime, but for the table of stacks.
pub(super) fn layout_options(heap_bytes: Option<u32>, options: &Options) -> layout::Options {
    let margins = if options.debug { debug_margins(0, None, false) } else { Margins::NONE };
    layout::Options {
        is_coded: options.is_coded(),
        seals: options.ecc != Ecc::Off,
        repairs_bursts: options.ecc == Ecc::Burst,
        fit: match options.fit {
            Fit::Tlsf => FitKind::Tlsf,
            Fit::Best => FitKind::Best,
            Fit::First => FitKind::First,
        },
        margins: with_accounts(margins, options),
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
    let Declaration { classes, heap_bytes, options, .. } = declaration;
    let (mut shape, pointer_bytes) = (layout_options(*heap_bytes, options), width as usize / 8);
    if options.debug {
        let DebugOptions { frames, stack_table, default_frames, .. } = options.debug_options;
        let is_pc = width == PointerWidth::Bits64;
        let depth =
            frames.or(default_frames).map_or(layout::default_frames(is_pc), |it| it as usize);
        shape.margins =
            with_accounts(debug_margins(depth, stack_table.map(|it| it as usize), is_pc), options);
    }
    let totals = classes.iter().fold(ClassTotals::NONE, |totals, class| {
        let [size, align, count] = [class.size, class.align, class.count].map(|it| it as usize);
        totals
            .and(ClassSpec { name: "", size, align, count, reserve: 0 }.rounded(shape.align), shape)
    });
    let mut bytes = Outline::new(shape, totals, pointer_bytes).ram_bytes();
    if options.debug {
        bytes += layout::debug_state_bytes(pointer_bytes);
    }
    if let named @ 1.. = options.account_count as usize {
        let is_pc = Some(width == PointerWidth::Bits64);
        let words =
            layout::account_words(named + 1, options.is_coded(), options.has_context, is_pc);
        bytes += (words * size_of::<u32>()).next_multiple_of(pointer_bytes);
    }
    // A PC keeps its scopes on its threads' stacks.
    if (options.debug || options.has_hooks) && width == PointerWidth::Bits32 {
        bytes += layout::scope_table_bytes(pointer_bytes);
    }
    bytes as u64
}
