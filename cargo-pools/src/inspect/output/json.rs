//! One object, as `docs/reference/cargo-pools.md` describes it.

use anyhow::Result;
use pool_runtime::__private::inspect;
use serde::Serialize;

use crate::inspect::{Inspection, reach::Reach, set::SetReport};

#[derive(Serialize)]
struct Device<'a> {
    ok: bool,
    stopped: &'a [String],
    inside_call: Option<bool>,
    sets: Vec<Set<'a>>,
    notes: &'a [String],
    errors: &'a [String],
}

#[derive(Serialize)]
struct Set<'a> {
    name: &'a str,
    table: &'a str,
    faults: Vec<Fault<'a>>,
    half_changed: bool,
    live: Vec<Block<'a>>,
    unreachable: Vec<Block<'a>>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Fault<'a> {
    kind: String,
    address: u32,
    text: &'a str,
    logged: bool,
}

#[derive(Serialize)]
struct Block<'a> {
    address: u32,
    size: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<&'a str>,
}

fn set(set: &SetReport) -> Set<'_> {
    let block = |it: &inspect::Block| Block {
        address: it.address,
        size: it.size,
        caller: set.caller_of(it),
    };
    let faults = set.faults.iter().map(|it| Fault {
        kind: format!("{:?}", it.kind),
        address: it.address,
        text: &it.text,
        logged: it.was_logged,
    });
    Set {
        name: &set.name,
        table: &set.table,
        faults: faults.collect(),
        half_changed: !set.half_changed.is_empty(),
        live: set.live().map(block).collect(),
        unreachable: set.reached(Reach::Nothing).map(block).collect(),
        notes: set.notes(),
    }
}

impl Inspection {
    /// For scripts. It is on one line, as it lists every block.
    pub fn json(&self) -> Result<String> {
        Ok(serde_json::to_string(&Device {
            ok: self.is_sound(),
            stopped: &self.stops,
            inside_call: self.is_in_a_call,
            sets: self.sets.iter().map(set).collect(),
            notes: &self.notes,
            errors: &self.errors,
        })?)
    }
}
