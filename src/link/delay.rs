//! Propagation: delay, jitter and duplication.

use crate::agenda::Agenda;
use crate::random::Rng;
use crate::units::Time;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DelayConfig {
    pub mean: Time,
    /// Each packet's delay is uniform within this much either side of the mean. Not above the mean.
    pub jitter: Time,
    /// Whether jitter may let a packet overtake.
    pub reorder: bool,
    pub duplicate: f64,
}

impl DelayConfig {
    pub fn least(&self) -> Time {
        self.mean - self.jitter
    }
}

/// Stamps packets with their time at the far end. It holds a packet only while another may overtake it.
pub(super) struct DelayLine<P> {
    config: DelayConfig,
    rng: Rng,
    /// Both of these count time without the least delay.
    held: Agenda<P>,
    latest: Time,
}

impl<P: Clone> DelayLine<P> {
    pub fn new(config: DelayConfig, rng: Rng) -> Self {
        Self { config, rng, held: Agenda::default(), latest: Time::ZERO }
    }

    /// Takes a packet that is through the serialiser; says whether it was duplicated.
    #[inline(always)]
    pub fn carry(&mut self, now: Time, packet: P, out: &mut impl FnMut(Time, P)) -> bool {
        let mut at = now;
        if self.config.jitter > Time::ZERO {
            at += Time::from_nanos(self.rng.below(2 * self.config.jitter.as_nanos() + 1));
        }
        let duplicated = self.rng.chance(self.config.duplicate);
        if duplicated {
            self.pass_on(at, packet.clone(), out);
        }
        self.pass_on(at, packet, out);
        duplicated
    }

    #[inline(always)]
    fn pass_on(&mut self, at: Time, packet: P, out: &mut impl FnMut(Time, P)) {
        if self.config.reorder {
            self.held.push(at, packet);
        } else {
            self.latest = self.latest.max(at);
            out(self.latest + self.config.least(), packet);
        }
    }

    #[inline(always)]
    pub fn release(&mut self, until: Time, out: &mut impl FnMut(Time, P)) {
        if self.config.reorder {
            self.release_held(until, out);
        }
    }

    #[inline(never)]
    fn release_held(&mut self, until: Time, out: &mut impl FnMut(Time, P)) {
        while let Some((at, packet)) = self.held.pop_due(until) {
            self.latest = at;
            out(at + self.config.least(), packet);
        }
    }

    pub fn released_at(&self) -> Time {
        if self.config.reorder { self.latest } else { Time::ZERO }
    }

    pub fn deadline(&self) -> Time {
        self.held.next()
    }
}
