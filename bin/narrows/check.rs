//! `narrows check`, and the arguments that name a scenario.

use std::path::PathBuf;
use std::process::ExitCode;

use narrows::{Catalog, Draft, Result, Scenario};

use crate::console::{self, say};

/// Check a scenario, and print it with its defaults filled in
#[derive(clap::Args)]
#[command(after_help = "Example:\n  narrows check demo --set link.aqm=red > mine.toml")]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
}

#[derive(clap::Args)]
pub struct ScenarioArgs {
    /// A scenario file, or the name of a bundled one (see `narrows list`)
    scenario: PathBuf,
    /// Override a key, as in --set link.rate=20Mbit/s
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ScenarioArgs {
    /// Checks the scenario and shows its warnings.
    pub fn load(&self, catalog: &Catalog) -> Result<Scenario> {
        let mut draft = Draft::open(&self.scenario)?;
        for assignment in &self.set {
            draft.set(assignment)?;
        }
        let scenario = draft.check(catalog)?;
        show_warnings(scenario.warnings());
        show_warnings(&narrows::tuning::warnings(&scenario));
        Ok(scenario)
    }
}

pub fn show_warnings(warnings: &[String]) {
    const SHOWN: usize = 8;
    warnings.iter().take(SHOWN).for_each(|warning| say(format_args!("warning: {warning}")));
    if warnings.len() > SHOWN {
        say(format_args!("and {} more warnings", warnings.len() - SHOWN));
    }
}

pub fn main(args: &Args, catalog: &Catalog) -> Result<ExitCode> {
    let scenario = args.scenario.load(catalog)?;
    let runs = scenario.run_count();
    let wall_time = crate::progress::spoken(scenario.total_duration());
    console::print(&format!(
        "{scenario}\n# {runs} run{}; {wall_time} on the wall clock",
        if runs == 1 { "" } else { "s" }
    ))?;
    Ok(ExitCode::SUCCESS)
}
