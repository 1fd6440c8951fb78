//! `narrows tune`.

use std::process::ExitCode;

use narrows::{Catalog, Error, Result};

#[derive(clap::Args)]
#[command(hide = true)]
pub struct Args {}

pub fn main(_: &Args, _: &Catalog) -> Result<ExitCode> {
    Err(Error::Failed("`narrows tune` is not implemented".into()))
}
