//! Reads logs, as people really save them, into one [`Load`].

mod builder;
mod callers;
mod entry;
mod file;
mod kinds;
mod limits;
mod lines;
mod mtrace;
mod record;
mod run;
mod salvage;
mod twins;

use std::io::Read;

use anyhow::{Context, Result, ensure};

pub use self::limits::check_file_bytes;
use self::{
    builder::Builder,
    file::File,
    run::{Run, Writer},
};
use crate::{
    load::Load,
    words::{counted, printable, some_of},
};

/// How to read.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Whether lost lines are only a warning.
    pub allow_lost: bool,
    /// Whether a run that may lack some of its calls counts as one with lost lines.
    pub needs_whole_runs: bool,
    /// The one set to read.
    pub set: Option<u16>,
    /// What C's `malloc` aligns to on the target, which `mtrace` does not record.
    pub malloc_align: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { allow_lost: false, needs_whole_runs: false, set: None, malloc_align: 16 }
    }
}

/// Gathers logs.
#[derive(Default)]
pub struct Reader {
    settings: Settings,
    builder: Builder,
    records: u64,
    lost: u64,
    /// Where lines were lost, runs start in the middle, and sound runs contradict themselves.
    gaps: Vec<String>,
    late_starts: Vec<String>,
    contradictions: Vec<String>,
    /// The runs in which firmware took calls for its hook's own.
    guesses: Vec<String>,
    options_differ: bool,
    has_damaged_trace: bool,
}

impl Reader {
    /// A reader with no logs yet.
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Reads one log, which messages call `name`.
    pub fn read(&mut self, name: &str, input: impl Read) -> Result<()> {
        let name = printable(name);
        self.builder.load.files.push((name.clone(), self.builder.load.steps.len()));
        let mut file = File::new(self, &name);
        lines::for_each(input, |line, number| file.add_line(line, number))
            .and_then(|()| file.finish())
            .with_context(|| name.clone())
    }

    fn add_run(&mut self, name: &str, mut run: Run) -> Result<()> {
        run.sort();
        let (gaps, mismatches) = (run.gaps(), self.builder.mismatches);
        self.builder.add_run(&run)?;
        if let Some(line) = self.builder.second_free.take() {
            let message = format!(
                "line {line} of {name} frees a block that was freed already. The traced program may have forked, so that its child's frees hide the true peak"
            );
            ensure!(
                self.settings.allow_lost,
                "{message}. Trace a run that does not fork, or pass `--allow-lost` to plan anyway"
            );
            self.builder.load.warnings.push(message);
        }
        let place = format!("line {} of {name}", run.first_line);
        let unrecorded = run.unrecorded_by_guess();
        if unrecorded == Some(true) {
            self.guesses.push(place.clone());
        }
        if run.starts_in_the_middle() {
            self.late_starts.push(place);
        } else if run.writer != Writer::Mtrace
            && gaps.is_empty()
            && unrecorded.is_none()
            && self.builder.mismatches > mismatches
        {
            self.contradictions.push(place);
        }
        self.has_damaged_trace |= run.writer == Writer::Mtrace && !gaps.is_empty();
        for (count, place) in gaps {
            self.lost += count;
            self.gaps.push(format!("{place} of {name}"));
            limits::GAPS.check(self.gaps.len() as u64)?;
        }
        // A run that was cut off in its first lines would give only a part of its set.
        if let (Some(declared), Some(set)) = (run.declaration(), run.set)
            && !run.calls.is_empty()
        {
            let load = &mut self.builder.load;
            self.options_differ |=
                load.declared.as_ref().is_some_and(|it| it.options != set.options);
            load.declared = Some(declared);
            load.pointer_width = Some(set.pointer_width);
            load.unknown_options = set.unknown_options;
        }
        Ok(())
    }

    fn note_several_sets(&mut self, name: &str, sets: &[String]) {
        self.builder.load.warnings.push(format!(
            "{name} has runs of several sets, and one plan serves them in turn: choose one with {}",
            some_of(sets)
        ));
    }

    /// What all the logs asked for.
    pub fn finish(self) -> Result<Load> {
        let Builder { mut load, implausible_refusals, uses, .. } = self.builder;
        load.caller_uses = uses.finish().collect();
        let capped = load.accounts_over_limit();
        let mut warn =
            |applies: bool, warning: String| load.warnings.extend(applies.then_some(warning));
        let verb = if self.lost == 1 { "is" } else { "are" };
        let lost =
            format!("{} {verb} missing ({})", counted(self.lost, "line"), some_of(&self.gaps));
        let remedy = match self.has_damaged_trace {
            true => "If the traced program forks, trace a run that does not",
            false => "Record again over a channel that blocks when it is full",
        };
        ensure!(
            self.lost == 0 || self.settings.allow_lost,
            "{lost}. {remedy}, or pass `--allow-lost` to go on without them"
        );
        warn(self.lost > 0, format!("{lost}, so the plan may be too small or too large"));
        let doubts = [
            (
                &self.late_starts,
                "starts in the middle",
                "its older blocks and its declared set are not known",
            ),
            (
                &self.contradictions,
                "frees blocks that it never took, or takes blocks that are live",
                "were two runs mixed?",
            ),
            (
                &self.guesses,
                "left out calls that came while its hook ran, as the hook's own",
                "if an interrupt or another task made some, use a hook that does not allocate, or give the set a `context`",
            ),
        ];
        for (places, what, why) in doubts.into_iter().filter(|it| !it.0.is_empty()) {
            let doubt = format!("a run {what} ({})", some_of(places));
            ensure!(
                self.settings.allow_lost || !self.settings.needs_whole_runs,
                "{doubt}, so it proves nothing: {why}\nRecord a whole run, or pass `--allow-lost` to check what there is"
            );
            warn(true, format!("{doubt}, so the plan may be too small: {why}"));
        }
        warn(
            self.options_differ,
            "the runs declare different options: the last run's are kept".into(),
        );
        let over_limit: u64 = load.account_uses.values().map(|it| it.over_limit).sum();
        warn(
            over_limit > 0,
            format!(
                "the limits of accounts refused {}, which no plan serves: {}",
                counted(over_limit, "request"),
                capped.join(", ")
            ),
        );
        let refused = load.refusals.values().sum::<u64>() - over_limit;
        let left_out = match implausible_refusals {
            0 => String::new(),
            count => {
                format!(" It leaves out {} larger than the whole set.", counted(count, "request"))
            }
        };
        warn(
            refused > 0,
            format!(
                "the recorded set refused {}, so the plan may be too small.{left_out} Record again with more room",
                counted(refused, "request")
            ),
        );
        ensure!(
            !load.requests.is_empty(),
            "the logs have no request to plan for: record a run that allocates"
        );
        Ok(load)
    }
}
