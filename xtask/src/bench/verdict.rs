//! Sets a goal beside what was measured, and fails if one that is held has been lost.

use anyhow::{Result, ensure};

use super::groups::Group;
use crate::{figures::Figures, page::Table};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    /// It has been met, so a miss fails the task.
    Held,
    /// A miss is only published.
    #[allow(dead_code, reason = "there are times when every goal is held")]
    Open,
}

#[derive(Clone, Copy)]
pub(super) enum Unit {
    Ratio,
    /// Instructions or bytes.
    Count,
}

pub(super) struct Goal {
    pub(super) status: Status,
    pub(super) name: &'static str,
    /// The benchmarks that it needs.
    pub(super) group: Group,
    /// The name of the build whose figures `measure` gets.
    pub(super) build: &'static str,
    pub(super) unit: Unit,
    /// The goal is met if no figure is above this.
    pub(super) reach: f64,
    pub(super) aim: Option<f64>,
    pub(super) measure: fn(&Figures) -> Result<Vec<f64>>,
}

pub(super) struct Verdict<'a> {
    goal: &'a Goal,
    measured: Vec<f64>,
}

impl Goal {
    pub(super) fn judge(&self, figures: &Figures) -> Result<Verdict<'_>> {
        Ok(Verdict { goal: self, measured: (self.measure)(&figures.of(self.build))? })
    }
}

impl Verdict<'_> {
    fn is_met(&self) -> bool {
        self.measured.iter().all(|&figure| figure <= self.goal.reach)
    }

    fn limit_cell(&self, limit: f64) -> String {
        match self.goal.unit {
            Unit::Ratio => format!("{limit:.2}"),
            Unit::Count => format!("{limit:.0}"),
        }
    }

    /// A ratio has one more digit than its limit, so that a narrow miss shows.
    fn measured_cell(&self) -> String {
        let cells = self.measured.iter().map(|figure| match self.goal.unit {
            Unit::Ratio => format!("{figure:.3}"),
            Unit::Count => format!("{figure:.0}"),
        });
        Vec::from_iter(cells).join(" / ")
    }
}

pub(super) fn table(verdicts: &[Verdict<'_>]) -> Table {
    let mut table = Table::new(&["Goal", "Build", "Reach", "Aim", "Measured", "Met"]);
    for verdict in verdicts {
        let Goal { status, name, build, reach, aim, .. } = *verdict.goal;
        let met = match (verdict.is_met(), status) {
            (true, Status::Held) => "held",
            (true, Status::Open) => "yes",
            (false, Status::Held) => "**lost**",
            (false, Status::Open) => "**no**",
        };
        let aim = aim.map_or("–".to_owned(), |aim| verdict.limit_cell(aim));
        table.row(
            name,
            [
                build.to_owned(),
                verdict.limit_cell(reach),
                aim,
                verdict.measured_cell(),
                met.to_owned(),
            ],
        );
    }
    table
}

pub(super) fn ensure_none_lost(verdicts: &[Verdict<'_>]) -> Result<()> {
    let lost = verdicts.iter().filter(|it| it.goal.status == Status::Held && !it.is_met());
    let lines = Vec::from_iter(lost.map(|verdict| {
        let Goal { name, build, reach, .. } = verdict.goal;
        format!("{name} ({build}): {}, over {reach}", verdict.measured_cell())
    }));
    ensure!(lines.is_empty(), "goals were lost:\n{}", lines.join("\n"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(status: Status, printed: &str) -> Result<()> {
        let goal = Goal {
            status,
            name: "Both calls",
            group: Group::Blocks,
            build: "small",
            unit: Unit::Count,
            reach: 26.0,
            aim: Some(18.0),
            measure: |figures| Ok(vec![figures.get("alloc")?, figures.get("free")?]),
        };
        let mut figures = Figures::default();
        figures.add("fast", "alloc\t1\nfree\t1")?;
        figures.add("small", printed)?;
        ensure_none_lost(&[goal.judge(&figures)?])
    }

    #[test]
    fn a_held_goal_fails_when_any_figure_of_its_build_misses() {
        assert!(check(Status::Held, "alloc\t20\nfree\t26").is_ok());
        let error = check(Status::Held, "alloc\t20\nfree\t27").unwrap_err();
        assert_eq!(error.to_string(), "goals were lost:\nBoth calls (small): 20 / 27, over 26");
    }

    #[test]
    fn an_open_goal_may_miss_but_must_be_measured() {
        assert!(check(Status::Open, "alloc\t20\nfree\t27").is_ok());
        assert!(check(Status::Open, "alloc\t20").is_err());
    }
}
