//! TCP-like flows: one loss-recovery engine, and a [`CongestionControl`] that sizes its window.
//!
//! Sequence numbers and windows count packets. There is no handshake.

mod bbr;
mod control;
mod cubic;
mod dctcp;
mod delivery;
mod hystart;
mod ledbat;
mod ledger;
mod prague;
mod prr;
mod rack;
mod receiver;
mod reno;
mod rounds;
mod rto;
mod scoreboard;
mod sender;

use std::sync::Arc;

pub use control::{AckInfo, Cause, Congestion, CongestionControl, Delivery, Features, Recovery, Window};
pub(crate) use receiver::TcpReceiver;
pub(crate) use sender::TcpSender;

use super::{Protocol, ProtocolKind, read_ecn};
use crate::Result;
use crate::packet::Ecn;
use crate::params::{Kind, Params};
use crate::units::Time;

pub(super) fn built_in() -> Vec<ProtocolKind> {
    vec![
        kind("reno", "TCP Reno (RFC 5681)", |_| Ok(reno::Reno(Recovery::Reno))),
        kind("newreno", "Reno that stays in recovery over partial ACKs (RFC 6582)", |_| {
            Ok(reno::Reno(Recovery::NewReno))
        }),
        kind("sack", "Reno with selective acknowledgements (RFC 2018, 6675)", |_| {
            Ok(reno::Reno(Recovery::Sack))
        }),
        kind("cubic", "CUBIC (RFC 9438) with HyStart++ (RFC 9406)", cubic::configure),
        kind("bbr", "BBR version 1: paces at the measured bottleneck rate", |_| Ok(bbr::Bbr::default())),
        kind(
            "dctcp",
            "Data Center TCP: backs off by the share of packets marked (RFC 8257)",
            dctcp::configure,
        ),
        kind("prague", "the L4S control: DCTCP's response, paced, with ECT(1) (RFC 9331)", prague::configure),
        kind("ledbat", "background transfers that yield when delay rises (RFC 6817)", ledbat::configure),
    ]
}

/// The largest window, in packets: what the receiver is prepared to reorder.
const MAX_WINDOW: u32 = 1 << 20;

#[derive(Clone)]
pub(crate) struct TcpConfig {
    control: Arc<dyn Fn() -> Box<dyn CongestionControl> + Send + Sync>,
    features: Features,
    ecn: Ecn,
    ecn_retransmissions: bool,
    initial_window: f64,
    max_window: u64,
    min_rto: Time,
    timer_tick: Time,
    delayed_ack: bool,
    pacing: bool,
}

impl TcpConfig {
    pub fn initial_window(&self) -> f64 {
        self.initial_window
    }
}

pub(crate) fn kind<C: CongestionControl + Clone + 'static>(
    name: &'static str,
    summary: &'static str,
    configure: fn(&mut Params) -> Result<C>,
) -> ProtocolKind {
    let configure = move |params: &mut Params| {
        let initial = configure(params)?;
        let features = initial.features();
        params.require(
            !features.models_path || features.recovery == Recovery::SackRack,
            "protocol",
            format_args!("{name} asks for Features::models_path, which needs Recovery::SackRack"),
        )?;
        let config = TcpConfig {
            control: Arc::new(move || Box::new(initial.clone())),
            features,
            ecn: read_ecn(params, features.counts_marks, features.codepoint)?,
            ecn_retransmissions: params.get(
                "ecn_retransmissions",
                true,
                "with ecn, retransmissions are ECN-capable too",
            )?,
            initial_window: window(params, "initial_window", 10, "packets sent before the first ACK")?.into(),
            max_window: window(params, "max_window", MAX_WINDOW, "the receiver's window, in packets")?.into(),
            min_rto: params.positive(
                "min_rto",
                Time::from_millis(200),
                "the least retransmission timeout",
            )?,
            timer_tick: params.positive("timer_tick", Time::from_millis(1), "granularity of that timeout")?,
            delayed_ack: params.get(
                "delayed_ack",
                false,
                "acknowledge every second packet, or after 40 ms",
            )?,
            pacing: params.get("pacing", false, "spread each window over the round trip")?,
        };
        Ok(Protocol::Tcp(config))
    };
    Kind { name, summary, configure: Arc::new(configure) }
}

fn window(params: &mut Params, key: &'static str, default: u32, help: &'static str) -> Result<u32> {
    let packets = params.positive(key, default, help)?;
    params.require(packets <= MAX_WINDOW, key, format_args!("must not exceed {MAX_WINDOW} packets"))?;
    Ok(packets)
}

#[cfg(test)]
mod tests;
