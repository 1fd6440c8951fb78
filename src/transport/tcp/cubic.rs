//! CUBIC (RFC 9438). At time t into congestion avoidance the window follows
//!
//! ```text
//! W(t) = C (t − K)³ + Wmax          K = ∛((Wmax − W(0)) / C)
//! ```
//!
//! or, where that is more, the window that Reno would average.

use super::hystart::HyStart;
use super::{AckInfo, Cause, Congestion, CongestionControl, Window, reno};
use crate::Result;
use crate::params::Params;
use crate::units::Time;

#[derive(Clone)]
pub(super) struct Cubic {
    c: f64,
    beta: f64,
    fast_convergence: bool,
    hystart: Option<HyStart>,
    /// Zero before the first congestion and after a timeout.
    w_max: f64,
    /// The window before the last reduction.
    prior_window: f64,
    epoch: Option<Epoch>,
    last_ack: Time,
}

/// One stretch of congestion avoidance.
#[derive(Clone)]
struct Epoch {
    elapsed: Time,
    k: f64,
    reno_window: f64,
}

impl Cubic {
    fn avoid_congestion(&mut self, window: &mut Window, ack: &AckInfo, since_last_ack: Time) {
        let epoch = match &mut self.epoch {
            Some(epoch) => {
                // §5.8: time in which the window went unused does not count.
                epoch.elapsed += since_last_ack.min(ack.smoothed_rtt);
                epoch
            }
            None => {
                self.w_max = self.w_max.max(window.size); // §4.8, §4.10
                let k = ((self.w_max - window.size) / self.c).cbrt(); // §4.2
                self.epoch.insert(Epoch { elapsed: Time::ZERO, k, reno_window: window.size })
            }
        };
        let curve = |time: Time| self.c * (time.as_secs_f64() - epoch.k).powi(3) + self.w_max;
        let (present, ahead) = (curve(epoch.elapsed), curve(epoch.elapsed + ack.smoothed_rtt));
        let share_of_window = (ack.acked as f64 / window.size).min(1.0);

        // §4.3
        let regained = epoch.reno_window >= self.prior_window;
        let alpha = if regained { 1.0 } else { 3.0 * (1.0 - self.beta) / (1.0 + self.beta) };
        epoch.reno_window += alpha * share_of_window;
        if present < epoch.reno_window {
            window.size = window.size.max(epoch.reno_window);
        } else {
            let target = ahead.clamp(window.size, 1.5 * window.size); // §4.2
            window.size += (target - window.size) * share_of_window; // §4.4, §4.5
        }
    }
}

impl CongestionControl for Cubic {
    fn on_ack(&mut self, window: &mut Window, ack: &AckInfo) {
        let since_last_ack = ack.now - std::mem::replace(&mut self.last_ack, ack.now);
        match &mut self.hystart {
            Some(hystart) if window.threshold.is_infinite() => hystart.on_ack(window, ack), // §4.10
            _ if !ack.may_grow => {}
            _ if window.size < window.threshold => {
                self.epoch = None; // After idleness the window restarts, and so must the curve.
                reno::grow_by(window, ack.acked);
            }
            _ => self.avoid_congestion(window, ack, since_last_ack),
        }
    }

    fn on_congestion(&mut self, window: &mut Window, congestion: &Congestion) {
        self.w_max = match congestion.cause {
            Cause::Timeout => 0.0, // §4.8
            _ if self.fast_convergence && window.size < self.w_max => window.size * (1.0 + self.beta) / 2.0, // §4.7
            _ => window.size,
        };
        if !congestion.repeated {
            self.prior_window = window.size;
        }
        self.epoch = None;
        reno::reduce(window, congestion, self.beta); // §4.6
    }
}

pub(super) fn configure(params: &mut Params) -> Result<Cubic> {
    let c = params.positive("c", 0.4, "steepness of the curve, in packets per second cubed")?;
    let beta = params.positive("beta", 0.7, "the share of the window that is kept at congestion")?;
    let fast_convergence = params.get("fast_convergence", true, "aim lower while the peaks are falling")?;
    let hystart = params.get("hystart", true, "leave the first slow start when the round trip rises")?;
    params.require(beta < 1.0, "beta", "must be below 1")?;
    Ok(Cubic {
        c,
        beta,
        fast_convergence,
        hystart: hystart.then(HyStart::new),
        w_max: 0.0,
        prior_window: 0.0,
        epoch: None,
        last_ack: Time::ZERO,
    })
}
