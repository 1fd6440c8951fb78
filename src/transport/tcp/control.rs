//! What a congestion control sees and decides.

use crate::packet::Ecn;
use crate::units::Time;

/// The law that sizes a TCP-like flow's window. The engine detects loss, retransmits and keeps the timers.
#[allow(unused_variables, reason = "the names document the defaults")]
pub trait CongestionControl: Send + Sync {
    /// What it needs of the engine. Asked once.
    fn features(&self) -> Features {
        Features::default()
    }

    /// Called for every ACK, after any [`on_congestion`](Self::on_congestion) that the ACK causes.
    fn on_ack(&mut self, window: &mut Window, ack: &AckInfo);

    /// Called at most once per window of data for loss or an ECN echo, and at every timeout.
    fn on_congestion(&mut self, window: &mut Window, congestion: &Congestion);

    /// The packets per second to pace at. `None` leaves pacing to the scenario's `pacing` key.
    fn pacing_rate(&self) -> Option<f64> {
        None
    }
}

/// A flow's window, in packets. The engine sends whole packets, and keeps `size` at one or more.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Window {
    /// `cwnd`.
    pub size: f64,
    /// `ssthresh`; infinite at first.
    pub threshold: f64,
}

/// How losses are found and repaired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recovery {
    /// Fast retransmit and fast recovery (RFC 5681).
    Reno,
    /// The same, with a retransmission for each partial ACK (RFC 6582).
    NewReno,
    /// By selective acknowledgements (RFC 6675).
    Sack,
    /// As `Sack`, and a lost retransmission is found by time (RFC 8985 §6.2) without a timeout.
    SackRack,
}

/// What a congestion control needs of the engine.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Features {
    /// Default [`Recovery::SackRack`].
    pub recovery: Recovery,
    /// Whether it responds to the exact count of marks, in place of RFC 3168's echo. ECN is then on by default.
    pub counts_marks: bool,
    /// What its ECN-capable packets carry; default ECT(0).
    pub codepoint: Ecn,
}

impl Default for Features {
    fn default() -> Self {
        Self { recovery: Recovery::SackRack, counts_marks: false, codepoint: Ecn::Ect0 }
    }
}

/// What one ACK told the sender.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AckInfo {
    /// When it arrived.
    pub now: Time,
    /// Packets newly acknowledged, cumulatively or selectively.
    pub acked: u64,
    /// Packets newly reported as marked.
    pub marked: u64,
    /// The round trip of the packet that caused it, without the time that the receiver held the ACK.
    pub rtt: Time,
    /// That packet's one-way delay, plus any offset between the two clocks; may be negative.
    pub one_way_nanos: i64,
    /// The smoothed round trip (RFC 6298).
    pub smoothed_rtt: Time,
    /// Packets thought to be in the network now.
    pub in_flight: u64,
    /// Whether fast recovery is in progress.
    pub in_recovery: bool,
    /// Whether a window may grow on this ACK: it acknowledges new data outside fast recovery, echoes no
    /// congestion, and the window is what limits the sender.
    pub may_grow: bool,
}

/// What showed congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Fast retransmit.
    Loss,
    /// An ECN echo, or a newly counted mark.
    Mark,
    /// The retransmission timer.
    Timeout,
}

/// A sign of congestion.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Congestion {
    /// When it showed.
    pub now: Time,
    /// How it showed.
    pub cause: Cause,
    /// The window to reduce from: its size, or what was outstanding if the sender was not using all of it.
    pub used_window: f64,
    /// For a timeout: the threshold has already been lowered for this data, and should stay (RFC 5681 §3.1).
    pub repeated: bool,
}
