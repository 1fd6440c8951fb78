//! The fluid model, stability, and the design of gains.

use crate::Scenario;

/// Warns of gains whose oscillation would empty the queue. Not implemented: there are none.
pub fn warnings(_: &Scenario) -> Vec<String> {
    Vec::new()
}
