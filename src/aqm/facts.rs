//! What an AQM may know of its link when it is configured.

use crate::Result;
use crate::params::Params;
use crate::units::{Amount, Rate, Size, Time};

/// The link that an AQM is configured for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LinkFacts {
    /// The rate at the start; for a trace, its mean rate.
    pub rate: Rate,
    /// The size that counts as one packet in queue lengths and rates.
    pub mean_packet_size: Size,
    /// The buffer, in packets of that size.
    pub buffer: f64,
    /// The mean base round trip, which sizes a `bdp`.
    pub(crate) round_trip: Time,
}

impl LinkFacts {
    /// The link of the published studies, on which defaults are listed.
    pub(crate) const EXAMPLE: Self = Self {
        rate: Rate::from_bps(10_000_000),
        mean_packet_size: Size::from_bytes(1000),
        buffer: 100.0,
        round_trip: Time::from_millis(100),
    };

    /// The rate in packets per second.
    pub fn capacity(&self) -> f64 {
        self.rate.bytes_per_sec() / self.mean_packet_size.as_f64()
    }

    /// An amount of queue in packets.
    pub fn packets(&self, amount: Amount) -> f64 {
        match amount {
            Amount::Packets(packets) => packets,
            Amount::Bytes(size) => size.as_f64() / self.mean_packet_size.as_f64(),
            Amount::Time(time) => time.as_secs_f64() * self.capacity(),
            Amount::Bdp(multiple) => multiple * self.round_trip.as_secs_f64() * self.capacity(),
            Amount::Percent(percent) => percent * self.buffer / 100.0,
        }
    }

    /// Reads the key `target`, a queue length that must fit in the buffer, in packets.
    pub fn target(&self, params: &mut Params, default: f64) -> Result<f64> {
        let target =
            self.packets(params.positive("target", Amount::Packets(default), "the queue length to hold")?);
        let buffer = self.buffer;
        let reason =
            format!("{target:.0} packets is above the buffer of {buffer:.0}: lower it, or raise the buffer");
        params.require(target <= buffer, "target", reason)?;
        Ok(target)
    }

    /// Reads the key `target` as a queueing delay, and warns if a full buffer would not reach it.
    pub(super) fn target_delay(&self, params: &mut Params, default: Time) -> Result<Time> {
        let target = params.positive("target", default, "the queueing delay to hold")?;
        self.warn_unless_it_fits(params, "target", Amount::Time(target));
        Ok(target)
    }

    pub(super) fn warn_unless_it_fits(&self, params: &mut Params, key: &str, amount: Amount) {
        let (packets, buffer) = (self.packets(amount), self.buffer);
        if packets >= buffer {
            params.warn(
                key,
                format_args!(
                    "{amount} takes {packets:.0} packets, so the buffer of {buffer:.0} overflows first"
                ),
            );
        }
    }
}

/// Reads the period of an AQM's updates, which must leave the host time for packets.
pub(super) fn interval(params: &mut Params, key: &'static str, default: Time) -> Result<Time> {
    let interval = params.get(key, default, "time between updates")?;
    params.require(interval >= Time::from_micros(10), key, "must be at least 10us")?;
    Ok(interval)
}
