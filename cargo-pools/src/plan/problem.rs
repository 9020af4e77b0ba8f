//! What every part of the search must know: the load, the options, and what a class costs.

use pool_runtime::__private::OPTIONAL_BUFFER_BYTES;

use super::replay::replay;
use crate::{
    load::{Form, Load, Request, Source},
    runtime::ram_bytes,
    set::{self, Class, Declaration, Options, PointerWidth},
};

/// Room on top of what the load needs, in percent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Margin(pub u32);

impl Margin {
    pub(super) fn added_to(self, amount: u64) -> u64 {
        (amount * (100 + u64::from(self.0))).div_ceil(100)
    }
}

/// What a class of one size adds to `RAM_BYTES`, padding aside.
#[derive(Clone, Copy)]
pub(super) struct Price {
    pub(super) per_class: u64,
    pub(super) per_block: u64,
}

#[derive(Clone)]
pub(super) struct Problem<'a> {
    pub(super) load: &'a Load,
    pub(super) options: Options,
    pub(super) width: PointerWidth,
    /// As `Load::kept_classes`, rounded for these options.
    pub(super) kept: Vec<Class>,
}

impl<'a> Problem<'a> {
    /// Raises `align` as far as classes need it to serve the requests that pass `must_fit`.
    pub(super) fn new(
        load: &'a Load,
        mut options: Options,
        width: PointerWidth,
        must_fit: impl Fn(&Request) -> bool,
    ) -> Self {
        let most = load.requests.iter().filter(|it| must_fit(it)).map(|it| it.align).max();
        options.align = options.align.max(most.filter(|&align| align > set::MAX_NATURAL_ALIGN));
        let mut problem = Self { load, options, width, kept: load.kept_classes.clone() };
        for (at, class) in problem.kept.iter_mut().enumerate() {
            class.size = class.size.next_multiple_of(options.size_step());
            // Runs may declare one name with sizes that are aligned differently.
            let named = load.requests.iter().filter(|it| it.source == Source::Named(at as u8));
            class.size = class.size.next_multiple_of(named.map(|it| it.align).max().unwrap_or(1));
            class.align = options.block_align(class.size);
        }
        problem
    }

    /// The smallest block that suits a request, if a class can have such blocks.
    pub(super) fn block_size(&self, request: &Request) -> Option<u32> {
        let step = self.options.size_step();
        let size = request.size.max(1).next_multiple_of(request.align.max(step));
        (request.align <= step.max(set::MAX_NATURAL_ALIGN) && size <= set::MAX_CLASS_BYTES)
            .then_some(size)
    }

    /// The kept class that requests by size come to first, among those of this size.
    pub(super) fn shared_class(&self, size: u32) -> Option<usize> {
        self.kept.iter().position(|class| class.size == size && !class.is_private())
    }

    pub(super) fn new_class(&self, size: u32, count: u32) -> Class {
        Class {
            name: String::new(),
            size,
            count,
            align: self.options.block_align(size),
            reserve: 0,
        }
    }

    pub(super) fn declare(&self, classes: Vec<Class>, heap_bytes: Option<u32>) -> Declaration {
        let accounts =
            self.load.declared.as_ref().map(|set| set.accounts.clone()).unwrap_or_default();
        Declaration { classes, heap_bytes, accounts, options: self.options }.without_idle_options()
    }

    pub(super) fn price(&self, size: u32) -> Price {
        /// So many classes or blocks leave no padding.
        const MANY: u32 = 16;
        let ram = |classes: u32, count| {
            let classes = vec![self.new_class(size, count); classes as usize];
            ram_bytes(&self.declare(classes, None), self.width)
        };
        let per_block = (ram(1, 2 * MANY) - ram(1, MANY)) / u64::from(MANY);
        Price {
            per_block,
            per_class: (ram(2 * MANY, 1) - ram(MANY, 1)) / u64::from(MANY) - per_block,
        }
    }

    /// What the classes cost as the search counts it, which leaves out what no choice changes.
    pub(super) fn price_of(&self, classes: &[Class]) -> u64 {
        let price = |class: &Class| {
            let Price { per_class, per_block } = self.price(class.size);
            let blocks = u64::from(class.count) * per_block;
            match self.shared_class(class.size) {
                _ if class.name.is_empty() => blocks + per_class,
                Some(kept) if self.kept[kept].name == class.name => blocks,
                _ => 0,
            }
        };
        classes.iter().map(price).sum()
    }

    /// A request that may be a buffer takes a block in two classes that are a word apart. Drops the smaller of
    /// those wherever that saves RAM.
    pub(super) fn without_costly_twins(&self, sizes: Vec<u32>) -> Vec<u32> {
        let has_twins = |size: u32| {
            let is_twin = |it: &Request| {
                matches!(it.form, Form::MaybeBuffer { .. })
                    && it.size == size + OPTIONAL_BUFFER_BYTES as u32
            };
            self.load.requests.iter().any(is_twin)
        };
        let ram = |sizes: &[u32]| {
            let set = self.declare(self.counted(sizes), None);
            if replay(self.load, &set, |_| true).failures == 0 {
                ram_bytes(&set, self.width)
            } else {
                u64::MAX
            }
        };
        sizes.iter().filter(|&&size| has_twins(size)).fold(sizes.clone(), |kept, &size| {
            let fewer = Vec::from_iter(kept.iter().copied().filter(|&other| other != size));
            if ram(&fewer) < ram(&kept) { fewer } else { kept }
        })
    }

    /// The kept classes and new ones of these sizes, each with the count at which it is never full.
    pub(super) fn counted(&self, sizes: &[u32]) -> Vec<Class> {
        let mut classes = self.kept.clone();
        for class in &mut classes {
            (class.count, class.reserve) =
                (u32::MAX, if class.is_private() { u32::MAX } else { class.reserve });
        }
        classes.extend(sizes.iter().map(|&size| self.new_class(size, u32::MAX)));
        classes.sort_by_key(|class| class.size);
        let outcome = replay(self.load, &self.declare(classes.clone(), Some(0)), |_| true);
        for (class, usage) in classes.iter_mut().zip(outcome.usage) {
            class.count = usage.needed;
            if let Some(kept) = self.kept.iter().find(|kept| kept.name == class.name) {
                // A private class stays so, and a shared one must not become private.
                class.count = class.count.max(if kept.is_private() { 1 } else { kept.reserve + 1 });
                class.reserve = class.reserve.min(class.count);
            }
        }
        classes.retain(|class| class.count > 0);
        classes
    }
}

/// Adds the margin, and splits each class that passes a class's limits into equal ones.
pub(super) fn with_margin(classes: &[Class], margin: Margin) -> Option<Vec<Class>> {
    let mut roomy = Vec::new();
    for class in classes {
        let most = u64::from(set::max_count(class.size));
        let mut left = margin.added_to(class.count.into());
        let mut part = class.clone();
        while left > 0 {
            part.count = left.min(most) as u32;
            if class.is_private() {
                part.reserve = part.count;
            }
            left -= u64::from(part.count);
            if roomy.len() == set::MAX_CLASSES || (class.is_private() && left > 0) {
                return None;
            }
            roomy.push(part.clone());
            (part.name, part.reserve) = (String::new(), 0);
        }
    }
    Some(roomy)
}
