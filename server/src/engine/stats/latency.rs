//! The latency monitor: the moments at which some kind of work took `latency-monitor-threshold`
//! milliseconds or more.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::Mutex;

use crate::store::unix_time_ms;

const SPIKES_MAX: usize = 160;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spike {
    pub unix_seconds: u64,
    pub millis: u64,
}

#[derive(Clone, Default)]
pub struct Spikes {
    /// The worst of each second, oldest first.
    pub recent: VecDeque<Spike>,
    pub millis_max: u64,
    pub millis_sum: u64,
    pub count: u64,
}

impl Spikes {
    fn add(&mut self, spike: Spike) {
        self.millis_max = self.millis_max.max(spike.millis);
        self.millis_sum += spike.millis;
        self.count += 1;
        match self.recent.back_mut() {
            Some(last) if last.unix_seconds == spike.unix_seconds => {
                last.millis = last.millis.max(spike.millis)
            }
            _ => self.recent.push_back(spike),
        }
        if self.recent.len() > SPIKES_MAX {
            self.recent.pop_front();
        }
    }
}

#[derive(Default)]
pub struct LatencyMonitor {
    /// 0 while it is off.
    pub(super) threshold_ms: AtomicU64,
    events: Mutex<BTreeMap<&'static str, Spikes>>,
}

impl LatencyMonitor {
    /// Does `work`, and reads no clock while the monitor is off.
    #[inline]
    pub fn time<T>(&self, event: &'static str, work: impl FnOnce() -> T) -> T {
        let started = (self.threshold_ms.load(Relaxed) > 0).then(Instant::now);
        let result = work();
        if let Some(started) = started {
            self.note(event, started.elapsed().as_millis() as u64);
        }
        result
    }

    pub fn note(&self, event: &'static str, millis: u64) {
        if (1..=millis).contains(&self.threshold_ms.load(Relaxed)) {
            self.events.lock().entry(event).or_default().add(Spike {
                unix_seconds: unix_time_ms() / 1000,
                millis,
            });
        }
    }

    pub fn events(&self) -> BTreeMap<&'static str, Spikes> {
        self.events.lock().clone()
    }

    /// Returns how many events it forgot.
    pub fn forget(&self, is_chosen: impl Fn(&str) -> bool) -> usize {
        let mut events = self.events.lock();
        let before = events.len();
        events.retain(|event, _| !is_chosen(event));
        before - events.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_keeps_its_worst_and_old_seconds_count_only_in_the_totals() {
        let spike = |unix_seconds, millis| Spike {
            unix_seconds,
            millis,
        };
        let mut spikes = Spikes::default();
        spikes.add(spike(0, 900));
        for second in 1..=160 {
            [2, 7, 1]
                .into_iter()
                .for_each(|millis| spikes.add(spike(second, millis)));
        }
        let expected: Vec<_> = (1..=160).map(|second| spike(second, 7)).collect();
        assert_eq!(spikes.recent, expected);
        assert_eq!(
            (spikes.millis_max, spikes.millis_sum, spikes.count),
            (900, 2500, 481)
        );
    }
}
