//! Virtual rate control (Lim, Park, Park and Choi, 2002). Every interval Ts:
//!
//! ```text
//! target rate   rt = C + gamma (target − q)
//! offset        Δ += beta Ts (r − rt)            the virtual target rate is rt − Δ
//! probability   p  = alpha (r − rt + Δ)
//! ```

use super::regulator::{InputRate, bound_integral};
use super::{Aqm, LinkFacts, PacketInfo, Queue, Rng, Verdict};
use crate::Result;
use crate::params::Params;
use crate::units::Time;

#[derive(Clone)]
pub(super) struct Vrc {
    target: f64,
    alpha: f64,
    beta: f64,
    gamma: f64,
    input: InputRate,
    offset: f64,
    virtual_rate: f64,
    probability: f64,
}

impl Aqm for Vrc {
    fn on_interval(&mut self, queue: &Queue) {
        let rate = self.input.update(queue);
        let target_rate = queue.capacity() + self.gamma * (self.target - queue.length());
        self.offset += self.beta * self.input.interval.as_secs_f64() * (rate - target_rate);
        self.offset = bound_integral(self.alpha * self.offset) / self.alpha;
        self.virtual_rate = target_rate - self.offset;
        self.probability = (self.alpha * (rate - self.virtual_rate)).clamp(0.0, 1.0);
    }

    fn on_arrival(&mut self, _: &PacketInfo, _: &Queue, rng: &mut Rng) -> Verdict {
        Verdict::signal_with(self.probability, rng)
    }

    fn interval(&self) -> Option<Time> {
        Some(self.input.interval)
    }

    fn state(&self) -> Vec<(&'static str, f64)> {
        vec![
            ("probability", self.probability),
            ("input_rate_pps", self.input.estimate),
            ("virtual_rate_pps", self.virtual_rate),
        ]
    }
}

pub(super) fn configure(params: &mut Params, link: &LinkFacts) -> Result<Vrc> {
    Ok(Vrc {
        target: link.target(params, 50.0)?,
        alpha: params.positive("alpha", 0.0003, "probability per packet/s of excess rate")?,
        beta: params.get("beta", 3.0, "how fast the offset integrates the excess rate, per second")?,
        gamma: params.get("gamma", 5.0, "how fast the target rate drains the excess queue, per second")?,
        input: InputRate::configure(params)?,
        offset: 0.0,
        virtual_rate: link.capacity(),
        probability: 0.0,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{close, params};
    use crate::units::Size;

    fn unfiltered() -> Vrc {
        configure(&mut params("rate_filter = '0s'"), &LinkFacts::EXAMPLE).unwrap()
    }

    #[test]
    fn one_update_follows_the_equations() {
        let mut vrc = unfiltered();
        vrc.on_interval(&Queue { arrived: Size::from_bytes(15_000), ..Queue::holding(60) });
        // r = 1500, rt = 1250 − 50, Δ = 3 · 0.01 · 300
        close(vrc.virtual_rate, 1191.0, 1e-9);
        close(vrc.probability, 0.0003 * 309.0, 1e-12);
    }

    #[test]
    fn an_idle_link_does_not_wind_the_offset_up() {
        let mut vrc = unfiltered();
        (0..100_000).for_each(|_| vrc.on_interval(&Queue::holding(0)));
        close(vrc.virtual_rate, 1500.0 + 0.1 / 0.0003, 1e-6);
    }
}
