//! The TCP throughput equation (§3.1), with b = 1 and t_RTO = 4R.

/// The packets per round trip that a loss event rate of `p` allows.
pub(super) fn packets_per_rtt(p: f64) -> f64 {
    1.0 / ((2.0 * p / 3.0).sqrt() + 12.0 * (3.0 * p / 8.0).sqrt() * p * (1.0 + 32.0 * p * p))
}

/// The inverse, by bisection on a logarithmic scale.
pub(super) fn loss_event_rate(packets: f64) -> f64 {
    let (mut low, mut high) = (1e-14_f64, 1.0_f64);
    for _ in 0..40 {
        let middle = (low * high).sqrt();
        if packets_per_rtt(middle) > packets { low = middle } else { high = middle }
    }
    high
}
