//! Time, rate and size, and how people spell them.

mod amount;
mod rate;
mod size;
mod spelling;
mod time;

pub use amount::{Amount, Probability};
pub use rate::Rate;
pub use size::Size;
pub(crate) use spelling::plain_number;
pub use time::{Time, TimeRange};

#[cfg(test)]
mod tests;
