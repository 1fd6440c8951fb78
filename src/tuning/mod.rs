//! The fluid model, stability, and the design of gains.

mod linear;
mod roots;

pub(crate) use linear::{Growth, Plant, vrc_growth};

use crate::Scenario;

/// Warns of gains whose oscillation would empty the queue. Not implemented: there are none.
pub fn warnings(_: &Scenario) -> Vec<String> {
    Vec::new()
}
