//! Carrying out a scenario: start, supervise and collect its runs.

mod events;
mod options;
mod real;
mod simulated;
mod standalone;
mod sweep;

pub use events::{Event, Interrupt, Progress};
pub use options::RunOptions;
pub use real::serve_if_worker;
pub use standalone::{Ended, Standalone};
pub use sweep::run;

use crate::results::{Clock, RunResult, RunSummary};
use crate::scenario::Planned;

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
        Clock::Real => real::run(summary, &point.setup, rows, None, options),
    }
}
