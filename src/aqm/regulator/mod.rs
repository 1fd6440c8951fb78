//! What the rate-based AQMs share: the estimate of the input rate, and the bounds of the integral term.

mod law;

pub(crate) use law::LinearLaw;

use super::{Queue, facts};
use crate::Result;
use crate::params::Params;
use crate::units::{Size, Time};

/// Unbounded, the integral winds up while the link idles; a floor of zero leaves few flows short of the target.
pub(crate) fn bound_integral(integral: f64) -> f64 {
    integral.clamp(-0.1, 1.0)
}

/// The input rate `r`, sampled every `interval` and low-pass filtered.
#[derive(Clone)]
pub(super) struct InputRate {
    pub interval: Time,
    pub filter: Time,
    /// The weight of the old estimate.
    keep: f64,
    arrived: Size,
    /// In packets per second.
    pub estimate: f64,
}

impl InputRate {
    pub fn configure(params: &mut Params) -> Result<Self> {
        let interval = facts::interval(params, "interval", Time::from_millis(10))?;
        let filter =
            params.get("rate_filter", Time::from_millis(100), "time constant of the input-rate estimate")?;
        Ok(Self {
            interval,
            filter,
            keep: (-interval.ratio(filter)).exp(),
            arrived: Size::ZERO,
            estimate: 0.0,
        })
    }

    pub fn update(&mut self, queue: &Queue) -> f64 {
        let sample = queue.in_packets(queue.arrived - self.arrived) / self.interval.as_secs_f64();
        self.arrived = queue.arrived;
        self.estimate = self.keep * self.estimate + (1.0 - self.keep) * sample;
        self.estimate
    }
}
