//! Where results go, and how a command ends.

use std::path::PathBuf;
use std::process::ExitCode;

use narrows::Result;
use narrows::results::{Folder, Summary};

use crate::console::{self, say};
use crate::{FAILED, INTERRUPTED};

#[derive(clap::Args)]
pub struct OutputArgs {
    /// The results folder [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print the summary as JSON, alone, on standard output
    #[arg(long)]
    pub json: bool,
}

impl OutputArgs {
    pub fn folder(&self, name: &str) -> Result<Folder> {
        self.out.as_ref().map_or_else(|| Folder::create_under("results", name), Folder::create)
    }

    /// Prints the summary and gives the exit status.
    pub fn conclude(
        &self,
        summary: &Summary,
        folder: Option<&Folder>,
        interrupted: bool,
    ) -> Result<ExitCode> {
        console::print(&if self.json { summary.to_json() } else { crate::summary::render(summary, folder) })?;
        let mut failed = false;
        for run in &summary.runs {
            let which = if summary.runs.len() > 1 { format!("run {}: ", run.number) } else { String::new() };
            if let Some(error) = &run.error {
                failed = true;
                say(format_args!("error: {which}{error}"));
            } else if self.json && !run.fidelity.ok {
                say(format_args!(
                    "warning: {which}do not trust these figures: {}",
                    run.fidelity.reasons.join("; ")
                ));
            }
        }
        if let Some(folder) = folder {
            say(format_args!(
                "{}results are in {}",
                if interrupted { "interrupted; " } else { "" },
                folder.path().display()
            ));
        }
        Ok(ExitCode::from(if interrupted {
            INTERRUPTED
        } else if failed {
            FAILED
        } else {
            0
        }))
    }
}
