//! All the runs of a scenario.

use super::{Event, RunOptions, run_one};
use crate::results::{Folder, Summary};
use crate::{Result, Scenario};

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
    options.folder.iter().try_for_each(|folder| publish(folder, &summary))?;
    Ok(summary)
}

/// Completes a folder whose runs are written.
pub(super) fn publish(folder: &Folder, summary: &Summary) -> Result<()> {
    folder.write_summary(summary)
}
