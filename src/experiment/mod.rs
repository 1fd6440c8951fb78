//! Carrying out a scenario: start, supervise and collect its runs.

mod events;
mod simulated;

use std::path::PathBuf;
use std::sync::Arc;

pub use events::{Event, Interrupt, Progress};

use crate::results::{Clock, Folder, RunResult, RunSummary, Summary};
use crate::scenario::Planned;
use crate::{Result, Scenario};

/// How to run a scenario.
#[derive(Clone)]
#[non_exhaustive]
pub struct RunOptions {
    /// Real sockets or virtual time.
    pub clock: Clock,
    /// Where to keep the results; without it only the summary is returned.
    pub folder: Option<Folder>,
    /// Spin for the last 100 µs before each deadline, which costs CPU and makes timers more exact.
    pub precise: bool,
    /// The program that the three processes run; this one by default.
    pub worker_program: Option<PathBuf>,
    /// Ends the work early, keeping what was measured.
    pub interrupt: Interrupt,
    /// Told of progress, possibly from several threads.
    pub observer: Arc<dyn Fn(Event) + Send + Sync>,
}

impl RunOptions {
    /// The defaults for `clock`.
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            folder: None,
            precise: false,
            worker_program: None,
            interrupt: Interrupt::default(),
            observer: Arc::new(|_| {}),
        }
    }
}

/// Carries out every run of `scenario`.
///
/// A run that fails or is interrupted is no error here: it is in the summary, marked incomplete.
pub fn run(scenario: &Scenario, options: &RunOptions) -> Result<Summary> {
    options.folder.iter().try_for_each(|folder| folder.write_scenario(scenario))?;
    let mut runs = Vec::new();
    for planned in scenario.runs().take_while(|_| !options.interrupt.is_raised()) {
        let result = run_one(planned, 2000, options);
        options.folder.iter().try_for_each(|folder| folder.write_run(&result))?;
        (options.observer)(Event::RunFinished(&result.summary));
        runs.push(result.summary);
    }
    let summary = Summary::new(scenario.name(), runs);
    options.folder.iter().try_for_each(|folder| folder.write_summary(&summary))?;
    Ok(summary)
}

/// One run, with about `rows` rows in each time series.
fn run_one(planned: Planned, rows: usize, options: &RunOptions) -> RunResult {
    let Planned { number, point, seed } = planned;
    let summary = RunSummary {
        number,
        params: point.params.clone(),
        seed,
        clock: options.clock,
        ..RunSummary::default()
    };
    match options.clock {
        Clock::Virtual => simulated::run(summary, &point.setup, rows, options),
        Clock::Real => simulated::run(summary, &point.setup, rows, options),
    }
}
