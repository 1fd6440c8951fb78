//! When a link may send: always, at a rate, through a token bucket, or as a trace grants.

use std::sync::Arc;

use super::bucket::TokenBucket;
use super::schedule::Serialiser;
use super::trace::{Replay, Trace};
use crate::units::{Rate, Size, Time};

#[derive(Clone, Debug)]
pub(crate) enum CapacityConfig {
    Unlimited,
    /// Each rate with the time it starts, the first at zero.
    Rates(Vec<(Time, Rate)>),
    Shaped {
        rate: Rate,
        burst: Size,
    },
    Trace(Arc<Trace>),
}

impl CapacityConfig {
    /// The rate that buffers and thresholds given in time are sized by: the first that is not an outage.
    pub fn nominal_rate(&self) -> Option<Rate> {
        match self {
            Self::Unlimited => None,
            Self::Rates(steps) => steps.iter().map(|&(_, rate)| rate).find(|&rate| rate > Rate::ZERO),
            Self::Shaped { rate, .. } => Some(*rate),
            Self::Trace(trace) => Some(trace.mean_rate()),
        }
    }
}

pub(super) enum Capacity {
    Unlimited,
    Rates(Serialiser),
    Shaped(Rate, TokenBucket),
    Trace(Replay),
}

impl Capacity {
    pub fn new(config: &CapacityConfig) -> Self {
        match config {
            CapacityConfig::Unlimited => Self::Unlimited,
            CapacityConfig::Rates(steps) => Self::Rates(Serialiser::new(steps.clone())),
            CapacityConfig::Shaped { rate, burst } => Self::Shaped(*rate, TokenBucket::new(*rate, *burst)),
            CapacityConfig::Trace(trace) => Self::Trace(Replay::new(trace.clone())),
        }
    }

    /// The first moment from `now` at which a packet can start. Until then it waits in the buffer.
    #[inline(always)]
    pub fn ready(&mut self, now: Time) -> Time {
        match self {
            Self::Unlimited | Self::Shaped(..) => now,
            Self::Rates(serialiser) => serialiser.ready(now),
            Self::Trace(replay) => replay.ready(now),
        }
    }

    /// Sends a packet from `start`, a moment that [`ready`](Self::ready) gave, and says when it is through.
    #[inline(always)]
    pub fn transmit(&mut self, start: Time, size: Size) -> Time {
        match self {
            Self::Unlimited => start,
            Self::Rates(serialiser) => serialiser.transmit(start, size),
            Self::Shaped(_, bucket) => bucket.take(start, size),
            Self::Trace(replay) => replay.transmit(size),
        }
    }

    /// On a link that has a schedule: moves to the rate at `now`, and gives it with the time that it ends.
    /// It must be called at that time, before the link is used again.
    pub fn scheduled_rate(&mut self, now: Time) -> Option<(Rate, Time)> {
        if let Self::Rates(serialiser) = self { Some(serialiser.move_to(now)) } else { None }
    }

    /// The bytes that could have been sent before `now`; zero if there is no limit.
    pub fn offered(&self, now: Time) -> f64 {
        match self {
            Self::Unlimited => 0.0,
            Self::Rates(serialiser) => serialiser.offered(now),
            Self::Shaped(rate, _) => rate.bytes_per_sec() * now.as_secs_f64(),
            Self::Trace(replay) => replay.offered(now).as_f64(),
        }
    }
}
