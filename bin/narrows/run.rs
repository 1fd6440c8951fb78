//! `narrows run`.

use std::process::ExitCode;
use std::sync::Arc;

use narrows::{Catalog, Clock, Result, RunOptions};

use crate::check::ScenarioArgs;
use crate::outcome::OutputArgs;
use crate::progress::Display;
use crate::signals;

/// Run a scenario
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  narrows run demo\n  narrows run demo --clock virtual --set link.aqm=red --set duration=100s"
)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// Three processes on real sockets, or one in virtual time
    #[arg(long, value_enum, default_value_t = ClockFlag::Real, ignore_case = true)]
    clock: ClockFlag,
    /// Spin before each deadline: more exact timers, more CPU
    #[arg(long)]
    precise: bool,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ClockFlag {
    Real,
    Virtual,
}

pub fn main(args: Args, catalog: &Catalog) -> Result<ExitCode> {
    let scenario = args.scenario.load(catalog)?;
    let mut options = RunOptions::new(match args.clock {
        ClockFlag::Real => Clock::Real,
        ClockFlag::Virtual => Clock::Virtual,
    });
    options.interrupt = signals::interrupt()?;
    options.folder = Some(args.output.folder(scenario.name())?);
    options.precise = args.precise;
    let display = Arc::new(Display::new(scenario.run_count(), scenario.total_duration()));
    options.observer = display.observer();
    let summary = narrows::run(&scenario, &options);
    display.finish();
    args.output.conclude(&summary?, options.folder.as_ref(), options.interrupt.is_raised())
}
