//! Things to do, in time order.

use std::collections::VecDeque;

use crate::units::Time;

/// A time is read as digits of this many bits.
const DIGIT: u32 = 6;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT) as usize;
/// A bucket of up to 2⁹ items is sorted; a larger one is spread over the level below.
const INDEX_BITS: u32 = 9;
/// A bucket this small is sorted by counting.
const FEW: usize = 32;
/// An item is put in its place among this many; more are spread over buckets.
const INSERTED_AMONG: usize = 24;
/// How far ahead [`Agenda::upcoming`] looks: about a memory access's worth of events.
const LOOKAHEAD: usize = 6;

/// A priority queue by time, at a constant cost per item. Items due at the same time come out in the
/// order they went in.
///
/// It is a radix heap. An item lies unsorted in the bucket for the highest digit in which its time differs
/// from `base`, and a bucket is sorted only when it falls due. Items that come in order never enter one.
pub(crate) struct Agenda<T> {
    /// All that is due by `limit`.
    sorted: VecDeque<(Time, T)>,
    limit: Time,
    base: Time,
    /// Level by level, digit by digit; allocated when first needed.
    buckets: Vec<Bucket<T>>,
    /// A bit for each bucket that holds something.
    occupied: [u64; LEVELS],
    next: Time,
    last_taken: Time,
    /// Emptied buckets' memory, reused while it is still in cache; by level, since their sizes differ widely.
    spare: [Vec<Items<T>>; LEVELS],
    order: Vec<u64>,
}

struct Bucket<T> {
    earliest: Time,
    items: Items<T>,
}

/// An item is taken out of its place when its bucket is sorted.
type Items<T> = Vec<(Time, Option<T>)>;

impl<T> Bucket<T> {
    #[cold]
    fn make_room(&mut self, spare: &mut Vec<Items<T>>) {
        if self.items.is_empty() {
            *self = Self { earliest: Time::NEVER, items: spare.pop().unwrap_or_default() };
        }
        self.items.reserve(1);
    }
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self {
            sorted: VecDeque::new(),
            limit: Time::NEVER,
            base: Time::ZERO,
            buckets: Vec::new(),
            occupied: [0; LEVELS],
            next: Time::NEVER,
            last_taken: Time::ZERO,
            spare: Default::default(),
            order: Vec::new(),
        }
    }
}

impl<T> Agenda<T> {
    #[inline(always)]
    pub fn push(&mut self, at: Time, item: T) {
        self.next = self.next.min(at);
        if at > self.limit {
            self.file(at, Some(item));
        } else if self.sorted.back().is_none_or(|(last, _)| *last <= at) {
            self.sorted.push_back((at, item));
        } else {
            self.insert(at, item);
        }
    }

    /// When the first item is due.
    #[inline]
    pub fn next(&self) -> Time {
        self.next
    }

    /// Takes the first item, if it is due by `until`.
    #[inline(always)]
    pub fn pop_due(&mut self, until: Time) -> Option<(Time, T)> {
        if self.next > until {
            return None;
        }
        while self.sorted.is_empty() {
            self.open(self.first_bucket()?);
        }
        self.last_taken = self.next;
        self.next = match self.sorted.get(1) {
            Some((at, _)) => *at,
            None => self.first_bucket().map_or(Time::NEVER, |index| self.buckets[index].earliest),
        };
        self.sorted.pop_front()
    }

    /// An item that will come out shortly, so that what it needs can be fetched from memory meanwhile.
    #[inline]
    pub fn upcoming(&self) -> Option<&T> {
        self.sorted.get(LOOKAHEAD).map(|(_, item)| item)
    }

    #[inline(always)]
    fn file(&mut self, at: Time, item: Option<T>) {
        let level = ((at.as_nanos() ^ self.base.as_nanos()) | 1).ilog2() / DIGIT;
        let digit = (at.as_nanos() >> (level * DIGIT)) % (1 << DIGIT);
        self.occupied[level as usize] |= 1 << digit;
        let bucket = &mut self.buckets[((level as usize) << DIGIT) + digit as usize];
        if bucket.items.len() == bucket.items.capacity() {
            bucket.make_room(&mut self.spare[level as usize]);
        }
        bucket.earliest = bucket.earliest.min(at);
        bucket.items.push((at, item));
    }

    #[inline(never)]
    fn insert(&mut self, at: Time, item: T) {
        if self.sorted.len() > INSERTED_AMONG {
            self.buckets.resize_with(LEVELS << DIGIT, || Bucket { earliest: Time::NEVER, items: Vec::new() });
            self.base = self.base.max(self.last_taken);
            self.limit = self.base;
            let mut sorted = std::mem::take(&mut self.sorted);
            let later = sorted.partition_point(|(due, _)| *due <= self.limit);
            sorted.drain(later..).for_each(|(due, item)| self.file(due, Some(item)));
            self.sorted = sorted;
            if at > self.limit {
                return self.file(at, Some(item));
            }
        }
        self.sorted.insert(self.sorted.partition_point(|(due, _)| *due <= at), (at, item));
    }

    #[inline]
    fn first_bucket(&self) -> Option<usize> {
        if self.limit == Time::NEVER {
            return None;
        }
        let level = self.occupied.iter().position(|&bits| bits != 0)?;
        Some((level << DIGIT) + self.occupied[level].trailing_zeros() as usize)
    }

    /// Moves the first bucket into `sorted`, which is empty, or else into the levels below its own.
    #[inline(never)]
    fn open(&mut self, index: usize) {
        let level = index >> DIGIT;
        let span_bits = level as u32 * DIGIT;
        self.occupied[level] &= self.occupied[level] - 1;
        let mut items = std::mem::take(&mut self.buckets[index].items);
        self.base = self.buckets[index].earliest;
        if items.len() > 1 << INDEX_BITS || span_bits + INDEX_BITS > u64::BITS {
            self.limit = self.base;
            for (at, item) in items.drain(..) {
                if at > self.limit {
                    self.file(at, item)
                } else {
                    self.sorted.extend(item.map(|item| (at, item)))
                }
            }
        } else {
            // Sorting small keys and moving each item once is quicker than sorting the items.
            sort_places(&items, self.base, span_bits, &mut self.order);
            for &place in &self.order {
                let (at, item) = &mut items[place as usize];
                if let Some(item) = item.take() {
                    self.sorted.push_back((*at, item));
                }
            }
            items.clear();
            self.limit = Time::from_nanos(self.base.as_nanos() | ((1 << span_bits) - 1));
        }
        if self.occupied == [0; LEVELS] {
            self.limit = Time::NEVER;
        }
        self.spare[level].push(items);
    }
}

/// Puts in `order` the places of `items` by time, ties as they stand. They span `span_bits` from `base`.
fn sort_places<T>(items: &[(Time, T)], base: Time, span_bits: u32, order: &mut Vec<u64>) {
    let key = |((at, _), place): (&(Time, T), u64), index_bits: u32| {
        at.as_nanos().wrapping_sub(base.as_nanos()) << index_bits | place
    };
    order.clear();
    if items.len() > FEW || span_bits + FEW.ilog2() >= i32::BITS {
        order.extend(items.iter().zip(0..).map(|item| key(item, INDEX_BITS)));
        order.sort_unstable();
        return order.iter_mut().for_each(|key| *key %= 1 << INDEX_BITS);
    }
    // Counting the smaller keys has no branch to mispredict, and compiles to vector instructions.
    let (mut keys, mut ranks) = ([i32::MAX; FEW], [0; FEW]);
    keys.iter_mut().zip(items.iter().zip(0..)).for_each(|(slot, item)| *slot = key(item, FEW.ilog2()) as i32);
    for smaller in &keys[..items.len()] {
        ranks.iter_mut().zip(&keys).for_each(|(rank, key)| *rank += u32::from(smaller < key));
    }
    order.resize(items.len(), 0);
    ranks[..items.len()].iter().zip(0..).for_each(|(&rank, place)| order[rank as usize] = place);
}

/// Starts loading an entry of `table` into the cache. With many flows, waiting for their state is most of the work.
#[inline]
pub(crate) fn prefetch<T>(table: &[T], index: impl FnOnce() -> Option<u32>) {
    // A small table is in the cache already.
    let Some(value) = (table.len() > 1000).then(index).flatten().and_then(|index| table.get(index as usize))
    else {
        return;
    };
    for offset in (0..size_of::<T>()).step_by(64).chain([size_of::<T>() - 1]) {
        branches::prefetch_read_data::<u8, 0>(std::ptr::from_ref(value).cast::<u8>().wrapping_add(offset));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::random::Rng;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        /// With any spread of times, any backlog, and items that are already overdue.
        #[test]
        fn behaves_as_a_stably_sorted_list(seed: u64, spread in 0..62_u32, mixed: bool, pops in 0.1..0.6, overdue in 0..4_u64) {
            let (mut agenda, mut model, mut now) = (Agenda::default(), BTreeSet::new(), Time::ZERO);
            let mut rng = Rng::stream(seed, "test", 0);
            for id in 0..5000 {
                if rng.chance(pops) {
                    let first = model.pop_first();
                    now = first.map_or(now, |(at, _)| at);
                    prop_assert_eq!(agenda.pop_due(now), first);
                } else {
                    let bound = 1 << if mixed { rng.below(u64::from(spread) + 1) } else { spread.into() };
                    let at = now + Time::from_nanos(rng.below(bound)) - Time::from_nanos(bound / 16 * overdue);
                    agenda.push(at, id);
                    model.insert((at, id));
                }
                prop_assert_eq!(agenda.next(), model.first().map_or(Time::NEVER, |(at, _)| *at));
            }
            prop_assert!(std::iter::from_fn(|| agenda.pop_due(Time::NEVER)).eq(model));
        }
    }
}
