//! The wall-clock driver: sockets, batching, timers, TUN devices and captures. All that is specific to
//! Linux is in this folder, and all `unsafe` code in `sys`.

mod capture;
mod clock;
mod gateway;
mod hop;
mod inbox;
mod namespace;
mod open_receiver;
mod open_sender;
mod outbox;
mod pace;
mod pool;
mod process;
mod proxy;
mod socket;
mod stations;
mod sys;
mod tun;
mod wait;

use std::io;

use serde::{Deserialize, Serialize};

pub(crate) use capture::Capture;
pub(crate) use clock::WallClock;
pub(crate) use hop::{Hop, HopCounts, Sounding};
pub(crate) use namespace::{Keeper, NamespaceJob, keep_namespace};
pub(crate) use open_receiver::OpenReceiver;
pub(crate) use open_sender::OpenSender;
pub(crate) use pace::Pace;
pub(crate) use process::{die_with_parent, random_token};
pub(crate) use proxy::Proxy;
pub(crate) use socket::Socket;
pub(crate) use stations::{Course, ReceiverStation, RelayStation, SenderStation};
pub(crate) use tun::{Device, TunBridge};
pub(crate) use wait::{Waiter, Wake, block_on};

use crate::link::Totals;
use crate::metrics::Latency;
use crate::units::Time;

/// A node with its sockets.
pub(crate) trait Station {
    /// Reads what has come, does a bounded amount of what is due, and says when to be called again.
    fn pass(&mut self, clock: &WallClock) -> io::Result<Wake>;

    /// The first link's totals and queue, if this station has links.
    fn glance(&self) -> (Totals, usize) {
        Default::default()
    }
}

/// How the host treated one process.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct HostRecord {
    /// How late it woke for its timers.
    pub lateness: Latency,
    /// How far each packet was moved from its emulated time.
    pub slip: Latency,
    /// Packets that the host lost on their way to or from this process.
    pub drops: u64,
    /// Datagrams that were garbage, foreign, replayed or absurd.
    pub strays: u64,
    /// Times that the far port turned out to be closed.
    pub refusals: u64,
    /// The emulated time that it did not get to.
    pub shortfall: Time,
    pub cpu: Time,
    pub peak_memory_bytes: u64,
    pub receive_buffer_bytes: u64,
}

impl HostRecord {
    /// Adds what is known of the process as a whole.
    pub fn complete(self, waiter: Waiter) -> Self {
        Self {
            lateness: waiter.into_lateness(),
            cpu: process::cpu_time(),
            peak_memory_bytes: process::peak_memory(),
            ..self
        }
    }
}
