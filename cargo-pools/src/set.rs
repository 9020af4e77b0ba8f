//! A set's declaration, and the limits that the attribute puts on one.

use pool_runtime::__private::{self as layout, ClassSpec};

/// The most classes in a set.
pub const MAX_CLASSES: usize = 32;
pub(crate) const MAX_ACCOUNTS: usize = 31;
pub(crate) const MAX_ALIGN: u32 = layout::MAX_ALIGN as u32;
pub(crate) const MAX_CHUNKS: u32 = layout::MAX_CHUNKS as u32;
pub(crate) const MAX_CLASS_BYTES: u32 = layout::MAX_CLASS_BYTES as u32;
pub(crate) const MAX_SET_BYTES: u64 = layout::MAX_SET_BYTES as u64;
pub(crate) const MIN_HEAP_BYTES: u32 = layout::MIN_HEAP_BYTES as u32;
pub(crate) const MAX_NATURAL_ALIGN: u32 = layout::MAX_NATURAL_ALIGN as u32;
pub(crate) const MAX_FRAMES: u32 = layout::MAX_FRAMES as u32;
pub(crate) const MAX_STACK_TABLE_BYTES: u32 = layout::MAX_STACK_TABLE_BYTES as u32;

/// The most blocks in one class.
pub(crate) fn max_count(block_size: u32) -> u32 {
    (MAX_CLASS_BYTES / block_size).min(layout::MAX_BLOCKS as u32)
}

/// The target's `usize`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum PointerWidth {
    /// A board.
    #[value(name = "32")]
    Bits32 = 32,
    /// A PC.
    #[value(name = "64")]
    Bits64 = 64,
}

/// The option `ecc`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the attribute's values")]
pub enum Ecc {
    Off,
    #[default]
    On,
    Burst,
}

/// The option `fit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the attribute's values")]
pub enum Fit {
    #[default]
    Tlsf,
    Best,
    First,
}

/// What stands in the braces after `debug = true`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the attribute's options")]
pub struct DebugOptions {
    pub frames: Option<u32>,
    pub has_no_fill: bool,
    pub stack_table: Option<u32>,
    /// What the recorded build took for `frames`.
    pub default_frames: Option<u32>,
}

/// The options that a log gives in full, `heap` aside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the attribute's options")]
pub struct Options {
    pub ecc: Ecc,
    pub fit: Fit,
    pub spill: bool,
    pub wait: bool,
    pub align: Option<u32>,
    pub max_chunks: u32,
    pub debug: bool,
    pub debug_options: DebugOptions,
    pub wipe: bool,
    /// Whether there is an `on_event` or a `reclaim`.
    pub has_hooks: bool,
    /// How many accounts are named, and whether there is a `context`, which they take RAM for.
    pub account_count: u32,
    pub has_context: bool,
}

impl Options {
    /// Whether bookkeeping is coded.
    pub fn is_coded(&self) -> bool {
        self.ecc != Ecc::Off || self.debug
    }

    /// Block sizes are multiples of this.
    pub fn size_step(&self) -> u32 {
        self.align.unwrap_or(1).max(4)
    }

    /// The boundary that blocks of this size start on.
    pub fn block_align(&self, block_size: u32) -> u32 {
        let class =
            ClassSpec { name: "", size: block_size as usize, align: 1, count: 0, reserve: 0 };
        class.rounded(self.size_step() as usize).align as u32
    }

    /// The limit of a region or of a replay's RAM, less the index that a replayed region holds too.
    pub(crate) fn max_heap_bytes(&self) -> u32 {
        layout::max_region_bytes(self.is_coded()).min(256 << 20) as u32 - 1_024
    }
}

/// A class, after rounding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Class {
    /// From a log, this may be any text.
    pub name: String,
    /// Bytes in a block.
    pub size: u32,
    /// Blocks.
    pub count: u32,
    /// The boundary that each block starts on.
    pub align: u32,
    /// Blocks that only a request by name may take.
    pub reserve: u32,
}

impl Class {
    pub(crate) fn is_private(&self) -> bool {
        self.reserve >= self.count
    }

    pub(crate) fn bytes(&self) -> u64 {
        u64::from(self.size) * u64::from(self.count)
    }
}

/// One of the names in `accounts`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    /// From a log, this may be any text.
    pub name: String,
    /// In bytes.
    pub limit: Option<u32>,
}

/// What stands in the attribute. Printed, it is the attribute.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Declaration {
    /// Smallest first.
    pub classes: Vec<Class>,
    /// The option `heap`.
    pub heap_bytes: Option<u32>,
    /// The option `accounts`.
    pub accounts: Vec<Account>,
    /// The other options.
    pub options: Options,
}

impl Declaration {
    /// The bytes of its blocks and its arena.
    pub(crate) fn storage_bytes(&self) -> u64 {
        self.classes.iter().map(Class::bytes).sum::<u64>() + u64::from(self.heap_bytes.unwrap_or(0))
    }

    /// Drops the options that the attribute refuses without a heap, or without a class.
    pub(crate) fn without_idle_options(mut self) -> Self {
        if self.heap_bytes.is_none() {
            (self.options.fit, self.options.max_chunks) = (Fit::default(), 0);
        }
        if self.classes.is_empty() {
            (self.options.wait, self.options.spill, self.options.max_chunks) = (false, false, 0);
        }
        self
    }
}
