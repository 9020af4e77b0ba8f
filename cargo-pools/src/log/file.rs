//! Sorts the lines of one file into runs.

use anyhow::{Result, bail, ensure};

use super::{
    Reader,
    entry::{Call, Entry},
    limits, mtrace,
    record::{self, Record},
    run::{Run, Writer},
    salvage::{self, Channels},
};

pub(super) struct File<'a> {
    reader: &'a mut Reader,
    name: &'a str,
    channels: Channels,
    found: Vec<Record>,
    run: Option<Run>,
    previous: Option<Record>,
    /// The sets that have written here, in order.
    sets: Vec<u16>,
    /// `mtrace`'s runs count only if the file has no record, as other output may look like them.
    traces: Vec<Run>,
    resized_address: Option<u64>,
    other_version: Option<u64>,
    has_damaged_record: bool,
}

impl<'a> File<'a> {
    pub(super) fn new(reader: &'a mut Reader, name: &'a str) -> Self {
        Self {
            reader,
            name,
            channels: Channels::default(),
            found: Vec::new(),
            run: None,
            previous: None,
            sets: Vec::new(),
            traces: Vec::new(),
            resized_address: None,
            other_version: None,
            has_damaged_record: false,
        }
    }

    pub(super) fn add_line(&mut self, line: &[u8], number: u32) -> Result<()> {
        let mut found = std::mem::take(&mut self.found);
        if !record::find_all(line, &mut found) || found.is_empty() {
            let has_controls = line.iter().any(u8::is_ascii_control);
            let cleaned = has_controls.then(|| salvage::plain(line));
            let plain = cleaned.as_deref().unwrap_or(line);
            if plain.contains(&b'~') || self.channels.any_is_open() {
                let mut salvaged = Vec::new();
                self.channels.find_all(plain, &mut salvaged);
                // A stray escape byte can make a sound record look like part of a colour code.
                if salvaged.len() >= found.len() {
                    found = salvaged;
                }
            }
            if found.is_empty() && self.sets.is_empty() {
                self.other_version = self.other_version.or(record::other_version(plain));
                self.has_damaged_record |= record::seems_to_start_in(plain);
                self.add_trace_line(plain, number)?;
            }
        }
        found.drain(..).try_for_each(|record| self.add_record(record, number))?;
        self.found = found;
        Ok(())
    }

    fn count_record(&mut self) -> Result<()> {
        self.reader.records += 1;
        limits::RECORDS.check(self.reader.records)
    }

    fn add_record(&mut self, record: Record, line: u32) -> Result<()> {
        // Two loggers may both print each line.
        if self.reader.settings.set.is_some_and(|set| set != record.set)
            || self.previous.as_ref() == Some(&record)
        {
            return Ok(());
        }
        self.count_record()?;
        let mut entry = record.entry()?;
        if let Entry::Call(call) = &mut entry
            && let (Some(asked), Some(caller)) = (call.asked_mut(), record.caller())
        {
            asked.caller = self.reader.builder.caller_id(caller.as_bytes())?;
        }
        let last_set = self.sets.last().copied().unwrap_or(record.set);
        if self.sets.last() != Some(&record.set) {
            ensure!(
                matches!(entry, Entry::Set(_)) || !self.sets.contains(&record.set),
                "two sets record into this log: choose one with `--set {:04x}` or `--set {last_set:04x}`",
                record.set
            );
            self.sets.retain(|&set| set != record.set);
            self.sets.push(record.set);
        }
        let is_over = |run: &mut Run| last_set != record.set || !run.admits(record.number, &entry);
        if let Some(run) = self.run.take_if(is_over) {
            self.reader.add_run(self.name, run)?;
        }
        self.run.get_or_insert_with(|| Run::new(Writer::Set, line)).add(record.number, entry, line);
        self.previous = Some(record);
        Ok(())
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
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        if let Some(run) = self.run {
            if self.sets.len() > 1 {
                let sets = self.sets.iter().map(|set| format!("{set:04x}"));
                self.reader.note_several_sets(self.name, &sets.collect::<Vec<_>>());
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
