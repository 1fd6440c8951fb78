//! The one linear form that vrc, ppi and pi all have, for analysis.

use crate::units::Time;

/// With `r` the filtered input rate:
///
/// ```text
/// p = rate (r − C) + queue (q − target) + ∫ rate_integral (r − C) + queue_integral (q − target) dt
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LinearLaw {
    pub(crate) rate: f64,
    pub(crate) queue: f64,
    pub(crate) rate_integral: f64,
    pub(crate) queue_integral: f64,
    pub(crate) target: f64,
    /// How far below zero the integral may go.
    pub(crate) windup: f64,
    /// The time constant of the rate estimate.
    pub(crate) filter: Time,
    pub(crate) interval: Time,
}

impl LinearLaw {
    /// KD, KP and KI on the queue. Unfiltered, `r − C` is the queue's slope and its integral the queue.
    pub(crate) fn pid(&self) -> [f64; 3] {
        [self.rate, self.queue + self.rate_integral, self.queue_integral]
    }
}
