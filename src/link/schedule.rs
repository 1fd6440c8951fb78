//! Serialisation at a rate that may change, even in mid-packet.

use crate::units::{Rate, Size, Time};

pub(super) struct Serialiser {
    steps: Vec<(Time, Rate)>,
    step: usize,
    rate: Rate,
    step_ends: Time,
    /// What rounding to whole nanoseconds left over, in bit-nanoseconds per second. It goes to the next packet.
    remainder: u64,
}

impl Serialiser {
    pub fn new(steps: Vec<(Time, Rate)>) -> Self {
        Self { step: 0, rate: steps[0].1, step_ends: end_of(&steps, 0), steps, remainder: 0 }
    }

    /// `now` never goes back.
    pub fn move_to(&mut self, now: Time) -> (Rate, Time) {
        while now >= self.step_ends {
            self.step += 1;
            (self.rate, self.step_ends) = (self.steps[self.step].1, end_of(&self.steps, self.step));
        }
        (self.rate, self.step_ends)
    }

    #[inline]
    pub fn ready(&self, now: Time) -> Time {
        if self.rate > Rate::ZERO {
            return now;
        }
        self.steps[self.step..].iter().find(|(_, rate)| *rate > Rate::ZERO).map_or(Time::NEVER, |(at, _)| *at)
    }

    #[inline]
    pub fn transmit(&mut self, start: Time, size: Size) -> Time {
        let work = size.as_bytes() * 8_000_000_000 + self.remainder;
        let (bps, through) = (self.rate.as_bps(), start + Time::from_nanos(work / self.rate.as_bps()));
        if through >= self.step_ends {
            return self.transmit_across_steps(start, work);
        }
        self.remainder = work % bps;
        through
    }

    #[cold]
    fn transmit_across_steps(&mut self, start: Time, mut work: u64) -> Time {
        let (mut from, mut step) = (start, self.step);
        while let Some((_, rate)) = self.steps.get(step) {
            let (bps, ends) = (rate.as_bps(), end_of(&self.steps, step));
            if let Some(nanos) = work.checked_div(bps)
                && from + Time::from_nanos(nanos) < ends
            {
                self.remainder = work % bps;
                return from + Time::from_nanos(nanos);
            }
            work -= (ends - from).as_nanos().saturating_mul(bps).min(work);
            (from, step) = (ends, step + 1);
            if work == 0 {
                self.remainder = 0;
                return from;
            }
        }
        Time::NEVER
    }

    pub fn offered(&self, now: Time) -> f64 {
        let begun = self.steps.iter().enumerate().take_while(|(_, (at, _))| *at < now);
        begun
            .map(|(step, (at, rate))| {
                rate.bytes_per_sec() * (end_of(&self.steps, step).min(now) - *at).as_secs_f64()
            })
            .sum()
    }
}

fn end_of(steps: &[(Time, Rate)], step: usize) -> Time {
    steps.get(step + 1).map_or(Time::NEVER, |(at, _)| *at)
}
