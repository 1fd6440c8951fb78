//! Seeded randomness that gives the same numbers on every platform.

use rand_xoshiro::rand_core::{Rng as _, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// A stream of random numbers. Each flow and each queue has its own, so that a change to one part of a
/// scenario leaves the draws of the others alone.
#[derive(Clone, Debug)]
pub struct Rng(Xoshiro256PlusPlus);

impl Rng {
    /// The stream that `seed` gives to the part called `name` with this `index`.
    pub fn stream(seed: u64, name: &str, index: u64) -> Self {
        let mix = |state: u64, word: u64| SplitMix64::seed_from_u64(state).next_u64() ^ word;
        Self(Xoshiro256PlusPlus::seed_from_u64(mix(name.bytes().map(u64::from).fold(seed, mix), index)))
    }

    /// Uniform in `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// True with the given probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.uniform() < probability
    }

    /// Uniform among the whole numbers below `bound`.
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.0.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    /// Pareto-distributed; `shape` is above 1.
    pub(crate) fn pareto(&mut self, mean: f64, shape: f64) -> f64 {
        mean * (shape - 1.0) / shape / (1.0 - self.uniform()).powf(1.0 / shape)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_differ_by_seed_name_and_index_and_by_nothing_else() {
        let first = |seed, name, index| Rng::stream(seed, name, index).uniform();
        assert_eq!(first(1, "a", 0), first(1, "a", 0));
        for other in [first(2, "a", 0), first(1, "b", 0), first(1, "a", 1), first(0, "a", 1)] {
            assert_ne!(other, first(1, "a", 0));
        }
    }

    #[test]
    fn pareto_has_the_mean_that_was_asked_for() {
        let mut rng = Rng::stream(1, "test", 0);
        let mean = (0..200_000).map(|_| rng.pareto(10.0, 3.0)).sum::<f64>() / 200_000.0;
        assert!((mean - 10.0).abs() < 0.1, "{mean}");
    }
}
