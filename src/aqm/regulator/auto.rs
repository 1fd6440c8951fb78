//! `gains = "auto"`: gains designed anew at every sample, from the estimates of capacity and load.
//!
//! ```text
//! target rate   rt = C + drain (target − q)
//! offset        Δ += reset Ts (C − rt)
//! probability   p  = gain (r − rt + Δ)           pi puts C for r
//! ```
//!
//! Δ is a rate, as in vrc, so the probability that it stands for follows the gain through its many decades.
//! It integrates the queue's error alone: with `r − C` in it, every idle moment would raise the mean queue.

use super::InputRate;
use super::estimators::{Capacity, Load};
use crate::Result;
use crate::aqm::{Aqm, LinkFacts, PacketInfo, Queue, Rng, Verdict};
use crate::params::Params;
use crate::units::Time;

/// The time constant of the load estimate, in round trips.
const LOAD_MEMORY: u64 = 5;

/// No sample counts for more than this many times the mean probability. Otherwise the bursts of slow start
/// pass for heavy load, and the signals cut large windows so far that they take half a minute to grow back.
const LOAD_SURGE: f64 = 5.0;

/// What gains are designed for.
#[derive(Clone, Copy, Debug)]
pub(in crate::aqm) struct Estimates {
    /// `C`, in packets per second.
    pub capacity: f64,
    /// `N/(RC)`, above zero and at most 1/√2.
    pub load: f64,
    /// The longest delay round the loop, in seconds.
    pub rtt: f64,
}

/// The terms of the equations above.
#[derive(Clone, Copy, Debug)]
pub(in crate::aqm) struct Design {
    pub gain: f64,
    pub reset: f64,
    pub drain: f64,
    pub uses_rate: bool,
}

#[derive(Clone)]
pub(in crate::aqm) struct SelfTuning {
    rule: fn(Estimates) -> Design,
    target: f64,
    /// How far above the target Δ may put the queue at which signals begin. A sawtooth must peak above its
    /// mean, but short of the buffer, where all flows would lose at once.
    headroom: f64,
    rtt: Time,
    input: InputRate,
    capacity: Capacity,
    load: Load,
    offset: f64,
    virtual_rate: f64,
    probability: f64,
}

impl Aqm for SelfTuning {
    fn on_interval(&mut self, queue: &Queue) {
        self.capacity.update(queue);
        self.load.update(self.probability.min(LOAD_SURGE * Load::probability_at(self.estimates().load)));
        let Design { gain, reset, drain, uses_rate } = (self.rule)(self.estimates());
        let (rate, capacity) = (self.input.update(queue), self.capacity.estimate());

        let target_rate = capacity + drain * (self.target - queue.length());
        self.offset += reset * self.input.interval.as_secs_f64() * (capacity - target_rate);
        self.offset = self.offset.max(-drain * self.headroom).min(1.0 / gain);
        self.virtual_rate = target_rate - self.offset;
        self.probability =
            (gain * (if uses_rate { rate } else { capacity } - self.virtual_rate)).clamp(0.0, 1.0);
    }

    fn on_arrival(&mut self, _: &PacketInfo, queue: &Queue, rng: &mut Rng) -> Verdict {
        self.capacity.count_idle_time(queue);
        Verdict::signal_with(self.probability, rng)
    }

    fn interval(&self) -> Option<Time> {
        Some(self.input.interval)
    }

    fn state(&self) -> Vec<(&'static str, f64)> {
        let Design { gain, reset, drain, uses_rate } = (self.rule)(self.estimates());
        vec![
            ("probability", self.probability),
            ("input_rate_pps", self.input.estimate),
            ("virtual_rate_pps", self.virtual_rate),
            ("capacity_estimate_pps", self.capacity.estimate()),
            ("load_estimate", self.load.estimate()),
            ("kd", if uses_rate { gain } else { 0.0 }),
            ("kp", gain * drain),
            ("ki", gain * drain * reset),
        ]
    }
}

impl SelfTuning {
    pub fn new(
        rule: fn(Estimates) -> Design,
        max_rtt: Time,
        target: f64,
        input: InputRate,
        link: &LinkFacts,
    ) -> Self {
        let rtt = max_rtt + Time::from_secs_f64(target / link.capacity()) + input.interval;
        Self {
            rule,
            target,
            headroom: target.min((link.buffer - target) / 2.0),
            rtt,
            capacity: Capacity::new(link.capacity(), rtt),
            load: Load::new(input.interval, rtt * LOAD_MEMORY),
            input,
            offset: 0.0,
            virtual_rate: link.capacity(),
            probability: 0.0,
        }
    }

    fn estimates(&self) -> Estimates {
        let rtt = self.rtt.as_secs_f64();
        // At least one flow, with a window of two packets: an idle link or an outage must leave some gain.
        let capacity = self.capacity.estimate().max(2.0 / rtt);
        Estimates { capacity, load: self.load.estimate().max(1.0 / (rtt * capacity)), rtt }
    }
}

/// Reads `gains` and `max_rtt`, and gives the latter if the gains are automatic. `fixed_keys` set fixed gains.
pub(in crate::aqm) fn read_max_rtt(params: &mut Params, fixed_keys: &[&str]) -> Result<Option<Time>> {
    const HELP: &str = "with gains = \"auto\", the longest base round trip to expect; default 200ms";
    let gains = params.get("gains", "fixed".to_owned(), "fixed, or auto to design them from the traffic")?;
    match gains.to_lowercase().as_str() {
        "fixed" => {
            if params.optional::<Time>("max_rtt", HELP)?.is_some() {
                params.warn("max_rtt", "has no effect unless gains = \"auto\"");
            }
            Ok(None)
        }
        "auto" => {
            for key in fixed_keys {
                params.require(!params.has(key), key, "gains = \"auto\" sets this: give one or the other")?;
            }
            params.positive("max_rtt", Time::from_millis(200), HELP).map(Some)
        }
        _ => Err(params.error("gains", format_args!("`{gains}` must be fixed or auto"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{close, params};
    use crate::units::Size;

    /// Runs for `samples` with the link busy at 1250 packets/s and `waiting` packets in a buffer of 100.
    fn hold(waiting: u64, samples: u64) -> SelfTuning {
        let rule =
            |at: Estimates| Design { gain: at.load / at.capacity, reset: 1.0, drain: 4.0, uses_rate: true };
        let input = InputRate::new(Time::from_millis(10), Time::ZERO);
        let mut aqm = SelfTuning::new(rule, Time::from_millis(200), 50.0, input, &LinkFacts::EXAMPLE);
        for sample in 1..=samples {
            let (now, sent) = (Time::from_millis(10 * sample), Size::from_bytes(12_500 * sample));
            aqm.on_interval(&Queue { now, arrived: sent, departed: sent, ..Queue::holding(waiting) });
        }
        aqm
    }

    #[test]
    fn after_a_long_lull_signals_begin_halfway_from_target_to_buffer() {
        let aqm = hold(0, 10_000);
        close(-aqm.offset / 4.0, 25.0, 1e-9);
        assert_eq!(aqm.probability, 0.0);
    }

    #[test]
    fn a_standing_queue_raises_the_load_gradually_and_in_the_end_fully() {
        assert!(hold(100, 50).load.estimate() < 0.01);
        close(hold(100, 10_000).probability, 1.0, 1e-9);
    }

    #[test]
    fn fixed_and_automatic_gains_do_not_mix() {
        assert!(read_max_rtt(&mut params("gains = 'auto'\na = 1"), &["a"]).is_err());
        assert!(read_max_rtt(&mut params("gains = 'automatic'"), &["a"]).is_err());
        assert_eq!(read_max_rtt(&mut params("a = 1"), &["a"]), Ok(None));
    }
}
