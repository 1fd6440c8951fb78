//! Additive increase, multiplicative decrease (RFC 5681).

use super::{AckInfo, Cause, Congestion, CongestionControl, Features, Recovery, Window};

#[derive(Clone)]
pub(super) struct Reno(pub Recovery);

impl CongestionControl for Reno {
    fn features(&self) -> Features {
        Features { recovery: self.0, ..Features::default() }
    }

    fn on_ack(&mut self, window: &mut Window, ack: &AckInfo) {
        if ack.may_grow {
            grow(window);
        }
    }

    fn on_congestion(&mut self, window: &mut Window, congestion: &Congestion) {
        reduce(window, congestion, 0.5);
    }
}

fn grow(window: &mut Window) {
    // RFC 5681 §3.1, equations 2 and 3.
    window.size += if window.size < window.threshold { 1.0 } else { 1.0 / window.size };
}

/// The same growth by packets acknowledged, so that delayed ACKs do not slow it (RFC 3465).
pub(super) fn grow_by(window: &mut Window, acked: u64) {
    let in_slow_start = (window.threshold - window.size).clamp(0.0, acked as f64);
    window.size += in_slow_start + (acked as f64 - in_slow_start) / window.size;
}

/// Multiplicative decrease to the share `keep`.
pub(super) fn reduce(window: &mut Window, congestion: &Congestion, keep: f64) {
    let reduced = congestion.used_window * keep;
    if !congestion.repeated {
        window.threshold = reduced.floor().max(2.0); // RFC 5681 §3.1, equation 4
    }
    window.size = match congestion.cause {
        Cause::Loss => reduced.max(2.0), // RFC 5681 §3.2, step 6
        Cause::Mark => reduced.max(1.0), // RFC 3168 §6.1.2
        Cause::Timeout => 1.0,           // RFC 5681 §3.1
    };
}
