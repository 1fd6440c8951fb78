//! Random loss, independent or in bursts.

use crate::random::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LossModel {
    Independent(f64),
    /// A good and a bad state, each with its own loss probability; the state may change after each packet.
    GilbertElliott {
        to_bad: f64,
        to_good: f64,
        loss_good: f64,
        loss_bad: f64,
        bad: bool,
    },
}

impl LossModel {
    /// Whether the next packet is lost.
    #[inline]
    pub fn strikes(&mut self, rng: &mut Rng) -> bool {
        match self {
            Self::Independent(probability) => rng.chance(*probability),
            Self::GilbertElliott { to_bad, to_good, loss_good, loss_bad, bad } => {
                let (loss, change) = if *bad { (*loss_bad, *to_good) } else { (*loss_good, *to_bad) };
                *bad ^= rng.chance(change);
                rng.chance(loss)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::close;

    #[test]
    fn bursty_loss_has_the_rate_and_burst_length_of_its_chain() {
        let mut model = LossModel::GilbertElliott {
            to_bad: 0.01,
            to_good: 0.25,
            loss_good: 0.0,
            loss_bad: 1.0,
            bad: false,
        };
        let mut rng = Rng::stream(1, "test", 0);
        let lost: Vec<_> = (0..1_000_000).map(|_| model.strikes(&mut rng)).collect();
        let losses = lost.iter().filter(|&&lost| lost).count() as f64;
        let bursts = lost.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
        close(losses / 1e6, 0.01 / 0.26, 0.0015);
        close(losses / bursts, 4.0, 0.1);
    }
}
