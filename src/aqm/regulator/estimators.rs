//! What a link can learn of its own capacity and load (Rahmani and Åhlund, 2010).

use crate::aqm::Queue;
use crate::units::{Size, Time};

/// `C`: departures over busy time, both low-pass filtered.
#[derive(Clone)]
pub(super) struct Capacity {
    memory: Time,
    sampled_at: Time,
    departed: Size,
    /// Idle time since the last sample, as counted up to `counted_until`.
    idle: Time,
    counted_until: Time,
    packets: f64,
    busy_secs: f64,
}

impl Capacity {
    /// `nominal`, in packets per second, is the estimate until the link has been busy.
    pub fn new(nominal: f64, memory: Time) -> Self {
        let (sampled_at, departed, idle, counted_until) = Default::default();
        let busy_secs = memory.as_secs_f64();
        Self { memory, sampled_at, departed, idle, counted_until, packets: nominal * busy_secs, busy_secs }
    }

    /// To be called before anything that may end an idle period.
    #[inline]
    pub fn count_idle_time(&mut self, queue: &Queue) {
        if let Some(since) = queue.idle_since {
            self.idle += queue.now - since.max(self.counted_until);
            self.counted_until = queue.now;
        }
    }

    pub fn update(&mut self, queue: &Queue) {
        self.count_idle_time(queue);
        let busy = queue.now - self.sampled_at - std::mem::take(&mut self.idle);
        let sent = queue.in_packets(queue.departed - self.departed);
        (self.sampled_at, self.departed) = (queue.now, queue.departed);
        // Only busy time ages the estimate. A token bucket's burst takes none, and says nothing of the rate.
        if busy > Time::ZERO {
            let keep = (-busy.ratio(self.memory)).exp();
            self.packets = keep * self.packets + sent;
            self.busy_secs = keep * self.busy_secs + busy.as_secs_f64();
        }
    }

    /// In packets per second.
    pub fn estimate(&self) -> f64 {
        self.packets / self.busy_secs
    }
}

/// `N/(RC) = √(p/2)`, with `p` low-pass filtered: the inverse of a flow's window.
#[derive(Clone)]
pub(super) struct Load {
    /// The weight of the old mean.
    keep: f64,
    mean_probability: f64,
}

impl Load {
    pub fn new(interval: Time, memory: Time) -> Self {
        Self { keep: (-interval.ratio(memory)).exp(), mean_probability: 0.0 }
    }

    pub fn update(&mut self, probability: f64) {
        self.mean_probability = self.keep * self.mean_probability + (1.0 - self.keep) * probability;
    }

    pub fn estimate(&self) -> f64 {
        (self.mean_probability / 2.0).sqrt()
    }

    /// The mean probability that gives an estimate of `load`.
    pub fn probability_at(load: f64) -> f64 {
        2.0 * load * load
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::close;

    #[test]
    fn capacity_is_learnt_from_busy_time_and_kept_while_idle() {
        let mut capacity = Capacity::new(1250.0, Time::from_millis(100));
        let mut queue = Queue::holding(0);
        // In every 10 ms the link idles for 6 and then sends 2 packets in 4.
        for _ in 0..500 {
            (queue.idle_since, queue.now) = (Some(queue.now), queue.now + Time::from_millis(6));
            capacity.count_idle_time(&queue);
            (queue.idle_since, queue.now) = (None, queue.now + Time::from_millis(4));
            queue.departed += Size::from_bytes(2000);
            capacity.update(&queue);
        }
        close(capacity.estimate(), 500.0, 0.01);
        queue.idle_since = Some(queue.now);
        for _ in 0..100_000 {
            queue.now += Time::from_millis(10);
            capacity.update(&queue);
        }
        close(capacity.estimate(), 500.0, 0.01);
    }

    #[test]
    fn load_follows_the_mean_probability_however_it_is_spread() {
        let mut load = Load::new(Time::from_millis(10), Time::from_secs(2));
        (0..5000).for_each(|step| load.update(if step % 4 == 0 { 0.08 } else { 0.0 }));
        close(load.estimate(), 0.1, 0.001);
    }
}
