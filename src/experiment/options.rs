//! The choices that are no part of a scenario.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Event, Interrupt};
use crate::results::{Clock, Folder, Shard};

/// How to run a scenario.
#[derive(Clone)]
#[non_exhaustive]
pub struct RunOptions {
    /// Real sockets or virtual time.
    pub clock: Clock,
    /// Where to keep the results; without it only the summary is returned.
    pub folder: Option<Folder>,
    /// Runs at a time. By default, one per core in virtual time and one in all on the wall clock.
    pub jobs: Option<NonZeroUsize>,
    /// Carry out only this part of the runs.
    pub shard: Option<Shard>,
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
            jobs: None,
            shard: None,
            precise: false,
            worker_program: None,
            interrupt: Interrupt::default(),
            observer: Arc::new(|_| {}),
        }
    }
}
