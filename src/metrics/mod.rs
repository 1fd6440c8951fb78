//! Histograms and time series.

mod latency;
mod series;

pub(crate) use latency::Latency;
pub(crate) use series::{Due, Sampler, Timing};
