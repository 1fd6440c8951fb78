//! What a run measured, and the folder that keeps it.

mod assemble;
mod fidelity;
mod folder;
mod summary;
mod table;

pub(crate) use assemble::{Records, RunResult};
pub(crate) use fidelity::HostRecord;
pub use fidelity::{Fidelity, ProcessSummary, Testbed, TestbedHop};
pub use folder::Folder;
pub use summary::{
    Clock, Distribution, Drops, FORMAT, GroupAtLinkSummary, GroupSummary, HistogramBin, LinkSummary,
    RunSummary, Summary, WifiSummary,
};
