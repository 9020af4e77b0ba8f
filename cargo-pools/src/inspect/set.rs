//! One set's snapshot, with its faults and its callers put into words.

use std::{cmp::Reverse, collections::BTreeMap};

use pool_runtime::{
    __private::inspect::{Area, AreaKind, Block, Caller, Finding, Snapshot, Use},
    FaultKind,
};

use super::{
    Program,
    program::DeclaredSet,
    reach::{Blocks, Reach},
};
use crate::{
    symbols::{PrintedStack, Site},
    words::{bytes, counted, printable},
};

/// The header, links and margins that an overrun meets first lie within so many bytes of its block.
const MAX_OVERRUN_DISTANCE: u32 = 32;

/// When the device stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Moment {
    BetweenCalls,
    InACall,
    /// Damage is what usually makes a call fault.
    FaultInACall,
    Unknown,
}

pub(super) struct NamedFault {
    pub(super) kind: FaultKind,
    pub(super) address: u32,
    pub(super) text: String,
    /// Whether the firmware had found it already.
    pub(super) was_logged: bool,
}

pub(super) struct SetReport {
    pub(super) name: String,
    pub(super) table: String,
    pub(super) moment: Moment,
    pub(super) faults: Vec<NamedFault>,
    /// The words that a call was changing, as far as they show.
    pub(super) half_changed: Vec<u32>,
    pub(super) is_damaged: bool,
    pub(super) areas: Vec<Area>,
    pub(super) area_names: Vec<String>,
    pub(super) blocks: Blocks,
    /// Empty without `debug`.
    pub(super) callers: BTreeMap<u32, String>,
    has_every_region: bool,
    is_untouched: bool,
    /// Why a stack is not named.
    naming_error: Option<String>,
}

/// Blocks with something in common.
pub(super) struct Group {
    pub(super) label: String,
    pub(super) blocks: u64,
    pub(super) bytes: u64,
}

fn name_caller(
    program: &Program,
    anchor: u32,
    caller: &Caller,
    error: &mut Option<String>,
) -> String {
    let frames = match caller {
        Caller::Line(file, line) => return format!("{}:{line}", printable(file)),
        Caller::Unknown(text) => return text.clone(),
        Caller::Stack(frames) => frames,
    };
    let stack = PrintedStack {
        anchor: anchor.into(),
        addresses: frames.iter().map(|&it| it.into()).collect(),
    };
    match program.symbols.as_ref().map(|symbols| symbols.frames(&stack)) {
        Ok(Ok(frames)) => return Site(&frames).to_string(),
        Ok(Err(_)) => {
            *error =
                Some(format!("a stack is damaged, or from another build than {}", program.name))
        }
        Err(reason) => *error = Some(format!("{reason:#}")),
    }
    stack.to_string()
}

/// The block whose overrun would have reached `address`.
fn in_front_of(areas: &[Area], address: u32) -> Option<(u32, u32)> {
    let area = areas.iter().find(|area| area.memory.contains(&address))?;
    let after = area.spans.partition_point(|span| span.address + span.bytes <= address);
    let span = area.spans[..after].last().filter(|span| span.state != Use::Free)?;
    let is_inside =
        |block: &&Block| (span.address..span.address + span.bytes).contains(&block.address);
    let found = area.blocks.iter().find(is_inside).map(|block| (block.address, block.size));
    let stride = (!matches!(area.kind, AreaKind::Region(_))).then_some((span.address, span.bytes));
    found.or(stride).filter(|_| address - (span.address + span.bytes) < MAX_OVERRUN_DISTANCE)
}

fn describe(finding: &Finding, callers: &BTreeMap<u32, String>, areas: &[Area]) -> String {
    let caller = |key: u32| callers.get(&key).filter(|_| key != 0);
    let mut text = format!("{} at {:#x}", finding.kind, finding.address);
    text.extend(finding.size.map(|size| format!(", {size} B")));
    text.extend(caller(finding.taken_by).map(|it| format!(", from {it}")));
    text.extend(caller(finding.freed_by).map(|it| format!(", freed by {it}")));
    if finding.kind == FaultKind::DamagedBookkeeping
        && let Some((address, size)) = in_front_of(areas, finding.address)
    {
        text += &format!(": an overrun of the block at {address:#x}, {size} B, would do that");
    }
    text
}

impl SetReport {
    pub(super) fn new(
        program: &Program,
        set: &DeclaredSet,
        snapshot: Snapshot,
        moment: Moment,
    ) -> Self {
        let Snapshot {
            table,
            logged,
            has_met_damage,
            mut found,
            areas,
            has_every_region,
            is_locked,
            is_untouched,
            callers,
        } = snapshot;
        let moment = match moment {
            Moment::BetweenCalls | Moment::Unknown if is_locked => Moment::InACall,
            moment => moment,
        };
        let mut naming_error = None;
        let name = |(key, caller)| {
            (key, name_caller(program, set.statics.anchor, &caller, &mut naming_error))
        };
        let callers = BTreeMap::from_iter(callers.into_iter().map(name));
        let half_changed =
            found.extract_if(.., |_| moment == Moment::InACall).map(|it| it.address).collect();
        let named = |(it, was_logged): (&Finding, bool)| NamedFault {
            kind: it.kind,
            address: it.address,
            text: describe(it, &callers, &areas),
            was_logged,
        };
        let faults = logged
            .iter()
            .map(|it| (it, true))
            .chain(found.iter().map(|it| (it, false)))
            .map(named)
            .collect();
        let area_name = |area: &Area| match area.kind {
            AreaKind::Class(at) => format!("class {}", printable(set.layout.class_name(at))),
            AreaKind::Chunk(at) => format!("a chunk of {}", printable(set.layout.class_name(at))),
            AreaKind::Region(number) => format!("heap region {number}"),
        };
        let mut blocks = Vec::from_iter(
            areas.iter().flat_map(|area| &area.blocks).map(|&it| (it, Reach::Nothing)),
        );
        blocks.sort_by_key(|(block, _)| block.address);
        Self {
            name: set.name.clone(),
            // A path in a fault's line is from the device.
            table: table.replace(|it: char| it.is_control() && it != '\n', "?"),
            is_damaged: has_met_damage || found.iter().any(|it| !it.is_correction()),
            area_names: areas.iter().map(area_name).collect(),
            moment,
            faults,
            half_changed,
            areas,
            blocks,
            callers,
            has_every_region,
            is_untouched,
            naming_error,
        }
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().map(|(block, _)| block)
    }

    pub(super) fn reached(&self, wanted: Reach) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().filter(move |(_, reach)| *reach == wanted).map(|(block, _)| block)
    }

    pub(super) fn caller_of(&self, block: &Block) -> Option<&str> {
        self.callers.get(&block.caller).map(String::as_str)
    }

    fn groups<'a, K: Ord>(
        &'a self,
        key: impl Fn(&'a Block) -> K,
        label: impl Fn(K) -> String,
    ) -> Vec<Group> {
        let mut totals = BTreeMap::<K, (u64, u64)>::new();
        for block in self.live() {
            let (blocks, bytes) = totals.entry(key(block)).or_default();
            (*blocks, *bytes) = (*blocks + 1, *bytes + u64::from(block.size));
        }
        let group = |(key, (blocks, bytes))| Group { label: label(key), blocks, bytes };
        let mut groups = Vec::from_iter(totals.into_iter().map(group));
        groups.sort_by_key(|group| Reverse(group.bytes));
        groups
    }

    /// Most bytes first.
    pub(super) fn by_size(&self) -> Vec<Group> {
        self.groups(|block| block.size, |size| format!("of size {size}"))
    }

    /// Most bytes first. Empty without `debug`.
    pub(super) fn by_caller(&self) -> Vec<Group> {
        if self.callers.is_empty() {
            return Vec::new();
        }
        self.groups(
            |block| self.caller_of(block),
            |caller| format!("from {}", caller.unwrap_or_default()),
        )
    }

    /// How this set's findings may mislead.
    pub(super) fn notes(&self) -> Vec<String> {
        let has_findings = self.faults.iter().any(|it| !it.was_logged);
        let moment = match self.moment {
            Moment::InACall if self.half_changed.is_empty() => Some(
                "The device stopped inside a call. The bookkeeping is whole, but that call's block may or may not be counted, and may be listed as unreachable.",
            ),
            Moment::InACall => Some(
                "The device stopped inside a call, and this set is half changed, which is no damage. The figures may be off by that call, and the blocks near it may be left out. The rest can be trusted.",
            ),
            Moment::FaultInACall => Some(
                "The fault came inside a call, so the set may be half changed. Damage is the usual cause of such a fault.",
            ),
            Moment::Unknown if has_findings => Some(
                "If the device stopped inside a call, the set may be half changed, and what the check has found may be no damage. An ELF core and debug information would tell.",
            ),
            _ => None,
        };
        let mut notes = Vec::from_iter(moment.map(String::from));
        let spans = self.areas.iter().flat_map(|area| &area.spans);
        if let unknown @ 1.. =
            spans.filter(|it| it.state == Use::Unknown).map(|it| u64::from(it.bytes)).sum()
        {
            notes.push(format!(
                "The bookkeeping of {} cannot be followed, so the blocks there are not listed.",
                bytes(unknown)
            ));
        }
        if self.is_untouched {
            notes.push("The set's bookkeeping is all zeros. Either it has had no request, or the dump is from after a reset or from another build.".into());
        }
        if !self.has_every_region {
            notes.push("Damage hides an added region, and any that were added after it.".into());
        }
        if let sealed @ 1.. = self.live().filter(|block| block.is_sealed).count() {
            let sealed = counted(sealed as u64, "sealed block");
            notes.push(format!("An `EccBox` handle is no pointer, so a leak of one is not found. The set has {sealed}."));
        }
        if let stale @ 1.. = self.reached(Reach::MaybeStale).count() {
            let stale = counted(stale as u64, "block");
            notes.push(format!(
                "Only the stack leads to {stale}. Part of it is dead, so those may be leaks too."
            ));
        }
        notes.extend(
            self.naming_error.iter().map(|error| format!("Not every caller has a line: {error}.")),
        );
        notes
    }
}
