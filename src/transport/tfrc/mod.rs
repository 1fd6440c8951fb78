//! TCP-friendly rate control (RFC 5348) and its small-packet variant (RFC 4828).
//!
//! Section numbers are those of RFC 5348. Rates are payload bytes per second.

mod equation;
mod estimator;
mod history;
mod receiver;
mod sender;

pub(crate) use receiver::TfrcReceiver;
pub(crate) use sender::TfrcSender;

use super::{Protocol, read_ecn};
use crate::Result;
use crate::packet::Ecn;
use crate::params::Params;

/// The segment size that TFRC-SP puts in the equation (RFC 4828 §3).
const NOMINAL_SEGMENT: f64 = 1460.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TfrcConfig {
    small_packets: bool,
    ecn: Ecn,
    rate_estimator: bool,
}

pub(super) fn configure(params: &mut Params, small_packets: bool) -> Result<Protocol> {
    Ok(Protocol::Tfrc(TfrcConfig {
        small_packets,
        ecn: read_ecn(params, false, Ecn::Ect0)?,
        rate_estimator: params.get(
            "rate_estimator",
            false,
            "stay below the rate that saturates the wireless hop",
        )?,
    }))
}

#[cfg(test)]
mod tests;
