//! Sorts the lines of one file into runs.

use std::{iter, mem};

use anyhow::{Result, bail, ensure};
use foldhash::HashMap;

use super::{
    Reader,
    entry::{Call, Entry},
    limits, mtrace,
    record::{self, Record},
    run::{Run, Writer},
    salvage::{self, Channels},
    twins::Twins,
};

pub(super) struct File<'a> {
    reader: &'a mut Reader,
    name: &'a str,
    channels: Channels,
    found: Vec<Record>,
    twins: Twins,
    passed: Vec<(Record, u32)>,
    run: Option<Run>,
    /// The lines of the damaged records since the last sound one.
    damaged_end: Vec<u32>,
    /// The sets that have written here, in order, and what their first lines say of them.
    sets: Vec<u16>,
    descriptions: HashMap<u16, String>,
    /// `mtrace`'s runs count only if the file has no record, as other output may look like them.
    traces: Vec<Run>,
    resized_address: Option<u64>,
    other_version: Option<u64>,
    has_damaged_record: bool,
    has_summary: bool,
}

impl<'a> File<'a> {
    pub(super) fn new(reader: &'a mut Reader, name: &'a str) -> Self {
        Self {
            reader,
            name,
            channels: Channels::default(),
            found: Vec::new(),
            twins: Twins::default(),
            passed: Vec::new(),
            run: None,
            damaged_end: Vec::new(),
            sets: Vec::new(),
            descriptions: HashMap::default(),
            traces: Vec::new(),
            resized_address: None,
            other_version: None,
            has_damaged_record: false,
            has_summary: false,
        }
    }

    pub(super) fn add_line(&mut self, line: &[u8], number: u32) -> Result<()> {
        let (mut found, mut damaged) = (mem::take(&mut self.found), 0);
        let is_wanted = |set| self.reader.settings.set.is_none_or(|wanted| wanted == set);
        if record::find_all(line, &mut found) && !found.is_empty() && !self.channels.any_is_open() {
            self.channels.note_tags(line);
        } else {
            let cleaned = line.iter().any(u8::is_ascii_control).then(|| salvage::plain(line));
            let plain = cleaned.as_deref().unwrap_or(line);
            if plain.contains(&b'~') || self.channels.any_is_open() {
                let mut salvaged = Vec::new();
                self.channels.find_all(plain, &mut salvaged);
                // A stray escape byte can make a sound record look like part of a colour code.
                if salvaged.len() >= found.len() {
                    found = salvaged;
                }
                damaged = record::sets_named_in(plain).filter(|&set| is_wanted(set)).count();
            } else {
                self.channels.note_tags(plain);
            }
            if found.is_empty() && self.sets.is_empty() {
                self.other_version = self.other_version.or(record::other_version(plain));
                self.has_damaged_record |= record::seems_to_start_in(plain);
                self.has_summary |= mtrace::is_summary(plain);
                self.add_trace_line(plain, number)?;
            }
        }
        let wanted = self.reader.settings.set;
        for record in found.drain(..).filter(|it| wanted.is_none_or(|set| set == it.set)) {
            damaged = damaged.saturating_sub(1);
            // Within a run, the numbers tell what is missing.
            if record.position().1 == 0 {
                self.note_damaged_end()
            } else {
                self.damaged_end.clear()
            }
            self.count_record()?;
            self.twins.add((record, number), &mut self.passed);
            self.add_passed()?;
        }
        self.damaged_end.extend(iter::repeat_n(number, damaged));
        self.found = found;
        limits::GAPS.check(self.damaged_end.len() as u64)
    }

    /// A device that stops leaves one line cut short, and no more.
    fn note_damaged_end(&mut self) {
        let lines = mem::take(&mut self.damaged_end);
        if let Some(run) = self.run.as_mut().filter(|_| lines.len() > 1) {
            run.damaged_lines.extend(lines);
        }
    }

    fn add_passed(&mut self) -> Result<()> {
        let mut passed = mem::take(&mut self.passed);
        passed.drain(..).try_for_each(|(record, line)| self.add_record(&record, line))?;
        self.passed = passed;
        Ok(())
    }

    fn choice(&self, set: u16) -> String {
        let description =
            self.descriptions.get(&set).map_or("whose first line is gone", String::as_str);
        format!("`--set {set:04x}` ({description})")
    }

    fn count_record(&mut self) -> Result<()> {
        self.reader.records += 1;
        limits::RECORDS.check(self.reader.records)
    }

    fn add_record(&mut self, record: &Record, line: u32) -> Result<()> {
        let mut entry = record.entry()?;
        if let Entry::Call(call) = &mut entry
            && let (Some(asked), Some(caller)) = (call.asked_mut(), record.caller())
        {
            asked.caller = self.reader.builder.caller_id(caller.as_bytes())?;
        }
        if let Entry::Set(set) = &entry {
            self.descriptions.insert(record.set, set.description());
        }
        let last_set = self.sets.last().copied().unwrap_or(record.set);
        if self.sets.last() != Some(&record.set) {
            ensure!(
                matches!(entry, Entry::Set(_)) || !self.sets.contains(&record.set),
                "two sets record into this log: choose one with {} or {}",
                self.choice(record.set),
                self.choice(last_set)
            );
            self.sets.retain(|&set| set != record.set);
            self.sets.push(record.set);
        }
        let is_over = |run: &mut Run| last_set != record.set || !run.admits(record.number, &entry);
        if let Some(run) = self.run.take_if(is_over) {
            self.reader.add_run(self.name, run)?;
        }
        let run = self.run.get_or_insert_with(|| Run::new(Writer::Set(record.version), line));
        run.add(record.number, entry, line);
        limits::GAPS.check(run.pieces() as u64)
    }

    fn add_trace_line(&mut self, line: &[u8], number: u32) -> Result<()> {
        let parsed = mtrace::parse(line, self.reader.settings.malloc_align);
        let is_start = matches!(parsed, Some(mtrace::Line::Start));
        if is_start || (parsed.is_some() && self.traces.is_empty()) {
            limits::RUNS.check(self.traces.len() as u64 + 1)?;
            self.traces.push(Run::new(Writer::Mtrace, number));
        }
        if parsed.is_some() {
            self.count_record()?;
        }
        let Some(run) = self.traces.last_mut() else { return Ok(()) };
        match parsed {
            Some(mtrace::Line::Start) => run.has_start_mark = true,
            Some(mtrace::Line::ResizeFrom(address)) => self.resized_address = Some(address),
            Some(mtrace::Line::Call { mut call, caller }) => {
                if let Call::Resize { old_address, .. } = &mut call {
                    *old_address = self.resized_address.take().unwrap_or(0);
                }
                if let Some(asked) = call.asked_mut().filter(|_| !caller.is_empty()) {
                    asked.caller = self.reader.builder.caller_id(caller)?;
                }
                run.append(call, number);
            }
            None if mtrace::is_damaged(line) => run.damaged_lines.push(number),
            None => {}
        }
        limits::GAPS.check(run.pieces() as u64)
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.twins.flush(&mut self.passed);
        self.add_passed()?;
        self.note_damaged_end();
        if let Some(run) = self.run.take() {
            if self.sets.len() > 1 {
                let choices = Vec::from_iter(self.sets.iter().map(|&set| self.choice(set)));
                self.reader.note_several_sets(self.name, &choices);
            }
            return self.reader.add_run(self.name, run);
        } else if let Some(set) = self.reader.settings.set {
            bail!("no record is from the set {set:04x}, which would stand after `~mp2`");
        } else if let Some(version) = self.other_version {
            bail!("its records have version {version} of the format: install a newer cargo-pools");
        }
        ensure!(
            !self.has_damaged_record,
            "every record in it is damaged: print each `Record` whole with `{{}}`, on a line of its own"
        );
        ensure!(
            !self.has_summary,
            "this is what the script `mtrace` prints about a trace: give the raw trace, which is the file that `MALLOC_TRACE` named"
        );
        let allocates =
            |run: &Run| run.calls.iter().any(|it| matches!(it.call, Call::Alloc { .. }));
        ensure!(self.traces.iter().any(|run| run.has_start_mark || allocates(run)), NO_RECORD);
        for mut run in self.traces {
            // A program that is stopped leaves its last line cut short.
            let last_line = run.calls.last().map_or(0, |call| call.line);
            run.damaged_lines.pop_if(|line| *line > last_line);
            self.reader.add_run(self.name, run)?;
        }
        Ok(())
    }
}

const NO_RECORD: &str = "it has no record. To make one, give the set a hook that prints:

    #[memory_pools(heap = 64KiB, record = crate::log)]
    mod config {}

    fn log(record: pool_runtime::Record) {
        defmt::println!(\"{}\", record); // or any other way to print a line
    }

Then save the output as text: `cargo run | tee run.log`. A file from glibc's `mtrace` will do too.
Save it in one encoding: after a byte order mark, all of a file is read as UTF-16.";
