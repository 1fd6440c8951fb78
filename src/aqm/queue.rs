//! The queue as an AQM sees it.

use crate::units::{Rate, Size, Time};

/// The state of a link's buffer. It holds only waiting packets, not the one being sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Queue {
    /// The time since the run began.
    pub now: Time,
    /// Waiting packets.
    pub packets: usize,
    /// Their total size.
    pub bytes: Size,
    /// All that has arrived so far, with marked packets and overflow, without what the AQM dropped on arrival.
    pub arrived: Size,
    /// All that has been sent so far.
    pub departed: Size,
    /// Since when the link has had nothing to send; `None` while it is busy.
    pub idle_since: Option<Time>,
    /// The link's present rate; for a trace, its mean rate.
    pub rate: Rate,
    /// The size that counts as one packet in [`length`](Self::length) and [`capacity`](Self::capacity).
    pub mean_packet_size: Size,
    /// The buffer's lanes; one, unless [`Aqm::lanes`](super::Aqm::lanes) asks for more.
    pub lanes: Vec<Lane>,
}

/// One first-in, first-out part of the buffer.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Lane {
    /// Waiting packets.
    pub packets: usize,
    /// Their total size.
    pub bytes: Size,
    /// When the oldest of them arrived.
    pub oldest: Option<Time>,
}

impl Queue {
    pub(crate) fn new(rate: Rate, mean_packet_size: Size, lanes: usize) -> Self {
        Self {
            now: Time::ZERO,
            packets: 0,
            bytes: Size::ZERO,
            arrived: Size::ZERO,
            departed: Size::ZERO,
            idle_since: Some(Time::ZERO),
            rate,
            mean_packet_size,
            lanes: vec![Lane::default(); lanes],
        }
    }

    /// `q`: the queue in packets of mean size.
    pub fn length(&self) -> f64 {
        self.in_packets(self.bytes)
    }

    /// `C`: the link's rate in packets of mean size per second.
    pub fn capacity(&self) -> f64 {
        self.rate.bytes_per_sec() / self.mean_packet_size.as_f64()
    }

    /// `size` in packets of mean size.
    pub fn in_packets(&self, size: Size) -> f64 {
        size.as_f64() / self.mean_packet_size.as_f64()
    }
}

#[cfg(test)]
impl Queue {
    /// The example link, busy, with `packets` waiting.
    pub(crate) fn holding(packets: u64) -> Self {
        let link = super::LinkFacts::EXAMPLE;
        let empty = Self::new(link.rate, link.mean_packet_size, 1);
        Self { packets: packets as usize, bytes: link.mean_packet_size * packets, idle_since: None, ..empty }
    }
}
