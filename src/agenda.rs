//! Things to do, in time order.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::units::Time;

/// A priority queue by time. Items due at the same time come out in the order they went in.
pub(crate) struct Agenda<T> {
    /// Items that came in time order, which most do, need no sorting.
    in_order: VecDeque<(Time, T)>,
    sorted: BinaryHeap<Reverse<(Time, u64, u32)>>,
    slots: Vec<Option<T>>,
    free_slots: Vec<u32>,
    pushed: u64,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self {
            in_order: VecDeque::new(),
            sorted: BinaryHeap::new(),
            slots: Vec::new(),
            free_slots: Vec::new(),
            pushed: 0,
        }
    }
}

impl<T> Agenda<T> {
    pub fn push(&mut self, at: Time, item: T) {
        if self.in_order.back().is_none_or(|(last, _)| *last <= at) {
            return self.in_order.push_back((at, item));
        }
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        self.slots[slot as usize] = Some(item);
        self.pushed += 1;
        self.sorted.push(Reverse((at, self.pushed, slot)));
    }

    /// When the first item is due.
    pub fn next(&self) -> Time {
        let in_order = self.in_order.front().map_or(Time::NEVER, |(at, _)| *at);
        self.sorted.peek().map_or(in_order, |Reverse((at, ..))| in_order.min(*at))
    }

    /// Takes the first item, if it is due by `until`.
    pub fn pop_due(&mut self, until: Time) -> Option<(Time, T)> {
        let at = self.next();
        if at > until {
            return None;
        }
        if self.in_order.front()?.0 == at {
            return self.in_order.pop_front();
        }
        let Reverse((_, _, slot)) = self.sorted.pop()?;
        self.free_slots.push(slot);
        self.slots[slot as usize].take().map(|item| (at, item))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn behaves_as_a_stably_sorted_list(
            steps in prop::collection::vec((any::<bool>(), 0..2000_u64, 0..30_u32), 0..2000),
        ) {
            let mut agenda = Agenda::default();
            let mut list: Vec<(Time, usize)> = Vec::new();
            let mut now = Time::ZERO;
            for (id, (also_pop, ahead, scale)) in steps.into_iter().enumerate() {
                let at = now + Time::from_nanos(ahead << scale >> 8);
                agenda.push(at, id);
                list.insert(list.partition_point(|(other, _)| *other <= at), (at, id));
                prop_assert_eq!(agenda.next(), list[0].0);
                if also_pop {
                    now = list[0].0;
                    prop_assert_eq!(agenda.pop_due(now), Some(list.remove(0)));
                }
            }
            prop_assert_eq!(std::iter::from_fn(|| agenda.pop_due(Time::NEVER)).collect::<Vec<_>>(), list);
        }
    }
}
