//! A run in virtual time.

use std::time::{Duration, Instant};

use super::RunOptions;
use super::events::ProgressMeter;
use crate::results::{Fidelity, Records, RunResult, RunSummary};
use crate::scenario::Setup;
use crate::sim::Simulation;

const PROGRESS_EVERY: Duration = Duration::from_millis(200);
/// Turns between looks at the wall clock.
const TURNS: usize = 64;

pub(super) fn run(mut summary: RunSummary, setup: &Setup, rows: usize, options: &RunOptions) -> RunResult {
    let mut simulation =
        Simulation::new(&setup.network, &setup.groups, setup.duration, &setup.context(summary.seed, rows));
    let (mut progress, mut reported) = (ProgressMeter::new(summary.number, setup.duration), Instant::now());
    while !options.interrupt.is_raised() && (0..TURNS).all(|_| simulation.step(&mut |_, _| {})) {
        if reported.elapsed() >= PROGRESS_EVERY {
            reported = Instant::now();
            (options.observer)(progress.report(simulation.now(), simulation.glance()));
        }
    }
    (summary.complete, summary.fidelity) = (simulation.now() == setup.duration, Fidelity::exact());
    let (sender, relay, receiver) = simulation.finish();
    let records = Records { sender: Some(sender), relay: Some(relay), receiver: Some(receiver) };
    RunResult::assemble(summary, &setup.network, &setup.groups, &records)
}
