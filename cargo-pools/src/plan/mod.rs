//! Finds three sets that serve a load: classes alone, classes with a heap, and a heap alone.

mod arena;
mod charges;
mod graph;
mod keys;
mod mixed;
mod optimum;
mod problem;
mod replay;
mod route;

use anyhow::{Result, anyhow, bail};

use self::{
    arena::HeapLoad,
    optimum::{Effort, Search},
    problem::{Problem, with_margin},
};
pub use self::{
    problem::Margin,
    replay::{Outcome, Usage, replay},
};
use crate::{
    attribute::name_classes,
    load::{Load, Request, Source},
    runtime::ram_bytes,
    set::{self, Class, Declaration, Ecc, PointerWidth},
    words::{bytes, counted, printable},
};

/// The chosen plan's classes serve at least so many of a hundred requests.
pub const MIN_CLASS_PERCENT: u64 = 90;

/// What the user asks of a plan.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// Whether to choose classes alone.
    pub no_heap: bool,
    /// The most classes, the kept ones included.
    pub max_classes: usize,
    /// Room on top of each count and of the heap.
    pub margin: Margin,
    /// Whether to turn ECC off, whatever was recorded.
    pub no_ecc: bool,
    /// The target to give RAM for, if not the recorded one.
    pub pointer_width: Option<PointerWidth>,
}

/// The three kinds of plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`name` says it")]
pub enum Kind {
    Classes,
    Mixed,
    Heap,
}

impl Kind {
    /// For people.
    pub fn name(self) -> &'static str {
        match self {
            Self::Classes => "classes alone",
            Self::Mixed => "classes with a heap",
            Self::Heap => "a heap alone",
        }
    }
}

/// A set, and how it fared in a replay.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The set.
    pub set: Declaration,
    /// Its `RAM_BYTES`.
    pub ram_bytes: u64,
    /// The replay's figures.
    pub outcome: Outcome,
}

/// A plan, or why there is none.
pub type Attempt = Result<Plan, String>;

/// The answer.
#[derive(Debug)]
pub struct Plans {
    /// One of each kind.
    pub attempts: [(Kind, Attempt); 3],
    /// The kind to paste.
    pub chosen_kind: Kind,
    /// That plan.
    pub chosen: Plan,
    /// The target that the RAM is for.
    pub pointer_width: PointerWidth,
    /// The most that the optimum of classes alone could be smaller by, as a share: nearly always 0.
    pub gap_to_optimum: f64,
    /// What the user must know to use the plan.
    pub notes: Vec<String>,
}

/// Plans for one load and one goal.
pub struct Planner<'a> {
    goal: Goal,
    /// With `align` as every request needs it of a class, and as those that only a class serves do.
    all_in_classes: Problem<'a>,
    with_heap: Problem<'a>,
}

fn needs_class(request: &Request) -> bool {
    request.source != Source::Anywhere
}

impl<'a> Planner<'a> {
    /// Keeps the recorded options.
    pub fn new(load: &'a Load, goal: Goal) -> Self {
        let mut options = load.declared.as_ref().map(|set| set.options).unwrap_or_default();
        if goal.no_ecc {
            options.ecc = Ecc::Off;
        }
        let width = goal.pointer_width.or(load.pointer_width).unwrap_or(PointerWidth::Bits32);
        Self {
            goal,
            all_in_classes: Problem::new(load, options, width, |_| true),
            with_heap: Problem::new(load, options, width, needs_class),
        }
    }

    /// Finds all three plans, and tells `progress` which it is at.
    pub fn plans(&self, progress: &dyn Fn(Kind)) -> Result<Plans> {
        let Problem { load, width, ref kept, .. } = self.with_heap;
        if kept.len() > self.goal.max_classes {
            bail!(
                "{} must stay, being taken by name or having a reserve: pass `--classes {}` or more",
                counted(kept.len() as u64, "class"),
                kept.len()
            );
        }
        if let Some(place) = load.first_seal.as_ref().filter(|_| self.goal.no_ecc) {
            let doubt = if load.has_open_kinds {
                "seals a value, or waits, which a log of version 1 does not tell apart,"
            } else {
                "seals a value"
            };
            bail!(
                "the run {doubt} at {place}, and an `EccBox` does not build with `ecc = false`: leave `--no-ecc` out"
            );
        }
        progress(Kind::Classes);
        let (classes, gap_to_optimum) =
            match self.classes_alone(&self.search(Effort::FULL), self.goal.max_classes) {
                Ok((plan, gap)) => (Ok(plan), gap),
                Err(reason) => (Err(reason), 0.0),
            };
        progress(Kind::Mixed);
        let mixed = self.mixed();
        progress(Kind::Heap);
        let attempts =
            [(Kind::Classes, classes), (Kind::Mixed, mixed), (Kind::Heap, self.heap_alone())];

        let allowed = &attempts[..if self.goal.no_heap { 1 } else { attempts.len() }];
        let found = allowed.iter().filter_map(|(kind, plan)| Some((*kind, plan.as_ref().ok()?)));
        let best = found.min_by_key(|(_, plan)| (!plan.serves_its_share(load), plan.ram_bytes));
        let (chosen_kind, chosen) =
            best.map(|(kind, plan)| (kind, plan.clone())).ok_or_else(|| {
                let reasons = allowed.iter().filter_map(|(kind, attempt)| {
                    Some(format!("\n  {}: {}", kind.name(), attempt.as_ref().err()?))
                });
                anyhow!("no plan serves this load{}", reasons.collect::<String>())
            })?;
        let notes = self.notes(&chosen, gap_to_optimum);
        Ok(Plans { attempts, chosen_kind, chosen, pointer_width: width, gap_to_optimum, notes })
    }

    /// The RAM of classes alone, for each limit on their number up to `most`.
    pub fn ram_by_class_count(&self, most: usize) -> Vec<(usize, u64)> {
        let search = self.search(Effort::CHART);
        let ram = |count| Some((count, self.classes_alone(&search, count).ok()?.0.ram_bytes));
        (1..=most).filter_map(ram).collect()
    }

    /// The recorded set, replayed like a plan.
    pub fn declared(&self) -> Option<Plan> {
        let Problem { load, width, .. } = self.with_heap;
        let set = load.declared.clone()?;
        Some(Plan { ram_bytes: ram_bytes(&set, width), outcome: replay(load, &set, |_| true), set })
    }

    fn search(&self, effort: Effort) -> Search {
        Search::new(&self.all_in_classes, &|_| true, self.goal.margin, effort)
    }

    fn classes_alone(&self, search: &Search, max_classes: usize) -> Result<(Plan, f64), String> {
        let problem = &self.all_in_classes;
        if let Some(request) =
            problem.load.requests.iter().find(|it| problem.block_size(it).is_none())
        {
            return Err(format!(
                "a request for {} passes a class's limit",
                bytes(request.size.into())
            ));
        }
        let too_few = || {
            format!(
                "the load needs more than {}: raise `--classes`",
                counted(max_classes as u64, "class")
            )
        };
        let choice = max_classes.checked_sub(problem.kept.len()).and_then(|new| search.best(new));
        let choice = choice.ok_or_else(too_few)?;
        let classes = with_margin(
            &problem.counted(&problem.without_costly_twins(choice.sizes)),
            self.goal.margin,
        );
        let classes = classes.filter(|all| all.len() <= max_classes).ok_or_else(too_few)?;
        // The search does not know of blocks that count in two classes.
        let surplus =
            (1.0 - choice.bytes as f64 / problem.price_of(&classes).max(1) as f64).max(0.0);
        // Without a heap, the firmware's `add_region` would fail.
        let set = problem.declare(classes, (problem.load.added_region_bytes > 0).then_some(0));
        let outcome = replay(problem.load, &set, |_| true);
        Ok((self.checked(set, outcome)?, choice.gap + surplus))
    }

    fn mixed(&self) -> Attempt {
        let Goal { margin, max_classes, .. } = self.goal;
        let align_differs = self.with_heap.options != self.all_in_classes.options;
        let problems = [Some(&self.with_heap), align_differs.then_some(&self.all_in_classes)];
        let plan = problems.into_iter().flatten().find_map(|problem| {
            mixed::finalists(problem, margin, max_classes).into_iter().find_map(
                |(classes, heap_bytes)| {
                    let plan =
                        self.with_roomy_heap(problem, with_margin(&classes, margin)?, heap_bytes);
                    plan.ok().filter(|plan| plan.serves_its_share(problem.load))
                },
            )
        });
        plan.ok_or_else(|| format!("none was found whose classes serve {MIN_CLASS_PERCENT}%"))
    }

    fn heap_alone(&self) -> Attempt {
        let problem = &self.with_heap;
        if !problem.kept.is_empty() {
            return Err("a class is taken by name, or has a reserve".into());
        } else if problem.load.requests.iter().any(needs_class) {
            return Err("a sealed value or a waiter needs a class".into());
        }
        let least =
            HeapLoad::new(problem.load, &problem.declare(Vec::new(), Some(0))).least_bytes();
        self.with_roomy_heap(problem, Vec::new(), least.ok_or(HEAP_TOO_LARGE)?)
    }

    /// Adds the margin to the heap, and replays the very set that will be printed.
    fn with_roomy_heap(&self, problem: &Problem, classes: Vec<Class>, least_bytes: u32) -> Attempt {
        let mut set = problem.declare(classes, Some(0));
        let mut roomy = self.goal.margin.added_to(least_bytes.into());
        if self.goal.margin != Margin(0) && roomy >= 32 << 10 {
            roomy = roomy.next_multiple_of(1 << 10);
        }
        let heap_load = HeapLoad::new(problem.load, &set);
        let (heap_bytes, _) = heap_load.first_serving_from(roomy).ok_or(HEAP_TOO_LARGE)?;
        let outcome = heap_load.outcome;
        set.heap_bytes = Some(heap_bytes);
        self.checked(set, outcome)
    }

    fn checked(&self, mut set: Declaration, outcome: Outcome) -> Attempt {
        if outcome.failures > 0 {
            return Err(format!("its replay refused {}", counted(outcome.failures, "request")));
        } else if ram_bytes(&set, self.with_heap.width) > set::MAX_SET_BYTES {
            return Err("it passes the limit of 1.5 GiB a set".into());
        }
        name_classes(&mut set.classes);
        for (account, &(peak, _)) in
            set.accounts.iter_mut().zip(outcome.account_peaks.iter().skip(1))
        {
            // Other classes charge other sizes.
            if let Some(limit) = account.limit.as_mut().filter(|limit| u64::from(**limit) < peak) {
                *limit = self.goal.margin.added_to(peak).min(set::MAX_SET_BYTES) as u32;
            }
        }
        Ok(Plan { ram_bytes: ram_bytes(&set, self.with_heap.width), set, outcome })
    }

    fn notes(&self, chosen: &Plan, gap_to_optimum: f64) -> Vec<String> {
        let load = self.with_heap.load;
        let mut notes = vec![
            "A plan covers the recorded load and no other: record the worst that you can produce."
                .into(),
        ];
        if !load.unknown_options.is_empty() {
            let names: Vec<String> =
                load.unknown_options.iter().map(|name| format!("`{name}`")).collect();
            notes.push(format!(
                "Copy {} from your attribute: a log does not hold such values.",
                names.join(", ")
            ));
        }
        let declared = load.declared.iter().flat_map(|set| &set.accounts);
        for (account, old) in
            chosen.set.accounts.iter().zip(declared).filter(|(new, old)| new != old)
        {
            let name = printable(&account.name);
            let [old, new] = [old, account].map(|it| bytes(it.limit.unwrap_or_default().into()));
            notes.push(format!(
                "The limit of `{name}` is raised from {old} to {new}, as its blocks cost more in this set."
            ));
        }
        if load.has_open_kinds {
            notes.push(
                "A log of version 1 does not tell buffers, or boxes that are sealed later, from other requests. The plan serves either: record again for a smaller one.".into(),
            );
        }
        if chosen.set.options.debug {
            notes.push(
                "It has `debug = true`, as the run had: record without that to size a release."
                    .into(),
            );
        }
        let declared_align = load.declared.as_ref().and_then(|set| set.options.align);
        if let Some(align) = chosen.set.options.align.filter(|&align| Some(align) != declared_align)
        {
            notes.push(format!("It has `align = {align}`, as no class would otherwise be aligned for some requests."));
        }
        if load.added_region_bytes > 0 {
            notes.push(format!(
                "It does not count on the {} that a run added as regions.",
                bytes(load.added_region_bytes)
            ));
        }
        for kept in &load.kept_classes {
            if chosen.set.classes.iter().all(|class| class.name != kept.name) {
                notes.push(format!(
                    "The class \"{}\" is renamed, as that is no identifier.",
                    printable(&kept.name)
                ));
            }
        }
        if let Some(largest) = load.declared.as_ref().and_then(|set| set.classes.last())
            && chosen.set.classes.iter().all(|class| class.size < largest.size)
        {
            notes.push(format!(
                "It has no class as large as \"{}\". Keep that one if an `EccBox`, a waiter or a request by name needs it in code that did not run.",
                printable(&largest.name)
            ));
        }
        if gap_to_optimum > 0.0 {
            let percent = (gap_to_optimum * 1_000.0).ceil() / 10.0;
            notes.push(format!(
                "The plan of classes alone is proved only to within {percent}% of the optimum."
            ));
        }
        notes
    }
}

const HEAP_TOO_LARGE: &str =
    "it passes the limit of 64 MiB a heap, or 256 MiB with `--no-ecc` and no `debug`";

impl Plan {
    fn serves_its_share(&self, load: &Load) -> bool {
        100 * self.outcome.served_by_classes() >= MIN_CLASS_PERCENT * load.request_count()
    }
}
