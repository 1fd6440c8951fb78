//! BLUE (Feng, Shin, Kandlur and Saha, 2002): overflow raises the probability and an idle link lowers it,
//! at most once per freeze time.

use super::{Aqm, LinkFacts, PacketInfo, Queue, Rng, Verdict};
use crate::Result;
use crate::params::Params;
use crate::units::{Probability, Time};

#[derive(Clone)]
pub(super) struct Blue {
    increment: f64,
    decrement: f64,
    freeze: Time,
    frozen_until: Time,
    probability: f64,
}

impl Blue {
    fn adjust(&mut self, step: f64, now: Time) {
        if now >= self.frozen_until {
            self.probability = (self.probability + step).clamp(0.0, 1.0);
            self.frozen_until = now + self.freeze;
        }
    }
}

impl Aqm for Blue {
    fn on_overflow(&mut self, _: usize, queue: &Queue) -> Option<usize> {
        self.adjust(self.increment, queue.now);
        None
    }

    fn on_idle(&mut self, queue: &Queue) {
        self.adjust(-self.decrement, queue.now);
    }

    fn on_arrival(&mut self, _: &PacketInfo, queue: &Queue, rng: &mut Rng) -> Verdict {
        // While every packet is dropped the link never falls idle anew, and p = 1 would last for ever.
        if queue.idle_since.is_some() {
            self.on_idle(queue);
        }
        Verdict::signal_with(self.probability, rng)
    }

    fn state(&self) -> Vec<(&'static str, f64)> {
        vec![("probability", self.probability)]
    }
}

pub(super) fn configure(params: &mut Params, _: &LinkFacts) -> Result<Blue> {
    Ok(Blue {
        increment: params.positive("increment", Probability::new(0.001), "added on overflow")?.get(),
        decrement: params.positive("decrement", Probability::new(0.0002), "taken off on an idle link")?.get(),
        freeze: params.get("freeze", Time::from_millis(10), "least time between changes")?,
        frozen_until: Time::ZERO,
        probability: 0.0,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{close, packet, params};

    fn blue() -> Blue {
        configure(&mut params(""), &LinkFacts::EXAMPLE).unwrap()
    }

    #[test]
    fn the_probability_changes_once_per_freeze_time() {
        let mut blue = blue();
        let at = |millis| Queue { now: Time::from_millis(millis), ..Queue::holding(100) };
        (0..50).for_each(|millis| _ = blue.on_overflow(0, &at(millis)));
        close(blue.probability, 0.005, 1e-12);
        (45..65).for_each(|millis| blue.on_idle(&at(millis)));
        close(blue.probability, 0.0046, 1e-12);
    }

    #[test]
    fn it_recovers_from_dropping_everything() {
        let mut blue = Blue { probability: 1.0, ..blue() };
        let idle = Queue { idle_since: Some(Time::ZERO), ..Queue::holding(0) };
        blue.on_arrival(&packet(1000), &idle, &mut Rng::stream(1, "test", 0));
        close(blue.probability, 0.9998, 1e-12);
    }
}
