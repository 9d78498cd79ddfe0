//! Threads, cancellation, the limits on memory and work, and random streams.

use crate::error::{Error, Result};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

pub type Stream = Xoshiro256PlusPlus;

/// The random stream of one piece of work, the same on whichever thread it runs.
pub fn stream(seed: u64, piece: usize) -> Stream {
    Stream::seed_from_u64(seed ^ (piece as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93))
}

/// `0..len` in consecutive pieces. Pieces never depend on the thread count, so sums do not.
pub fn pieces(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(size).map(move |start| start..len.min(start + size))
}

thread_local! {
    /// How many threads may be doing what this one is.
    static AT_WORK: Cell<usize> = const { Cell::new(1) };
}

/// A limit on work that trades accuracy for time. R/limits.R describes each.
#[derive(Clone, Copy)]
pub enum Limit {
    Components,
    Sets,
    Fragility,
    ExpectedSize,
    RobustErrors,
    IntegrateRefits,
}

/// The names of the limits, in their order.
const LIMITS: [&str; 6] =
    ["components", "sets", "fragility", "expected_size", "robust_errors", "integrate_refits"];

pub struct Runtime {
    cancelled: AtomicBool,
    memory_limit: f64,
    /// Each limit's seconds, and whether it has been reached.
    limits: Vec<(f64, AtomicBool)>,
}

impl Runtime {
    /// Runs `work` on a private pool while the calling thread asks `should_stop` at intervals.
    /// `seconds` gives each limit on work, by name.
    /// The pool lives for one call, because no pool survives `fork()`.
    pub fn run<T: Send>(
        threads: usize,
        memory_limit: f64,
        seconds: impl Fn(&str) -> Result<f64>,
        mut should_stop: impl FnMut() -> bool,
        work: impl FnOnce(&Runtime) -> Result<T> + Send,
    ) -> Result<T> {
        let limits = LIMITS.iter().map(|name| Ok((seconds(name)?, AtomicBool::new(false))));
        let runtime = &Runtime {
            cancelled: AtomicBool::new(false),
            memory_limit,
            limits: limits.collect::<Result<_>>()?,
        };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .map_err(|cause| Error::Input(format!("could not start {threads} threads: {cause}")))?;
        let (sender, receiver) = channel();
        let outcome = pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(work(runtime))));
            loop {
                match receiver.recv_timeout(Duration::from_millis(100)) {
                    Ok(outcome) => return outcome,
                    // The worker panicked, and leaving the scope resumes its panic.
                    Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
                    Err(RecvTimeoutError::Timeout) => {
                        if runtime.check().is_ok() && should_stop() {
                            runtime.cancelled.store(true, Ordering::Relaxed);
                        }
                    }
                }
            }
        });
        runtime.check().and(outcome)
    }

    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Nominal seconds of one core. Work is counted and never timed.
    pub fn seconds(&self, limit: Limit) -> f64 {
        self.limits[limit as usize].0
    }

    /// Records that a limit has cut some work short, if it has.
    pub fn reach_if(&self, limit: Limit, is_reached: bool) {
        self.limits[limit as usize].1.fetch_or(is_reached, Ordering::Relaxed);
    }

    pub fn reached(&self) -> Vec<&'static str> {
        let reached =
            LIMITS.into_iter().zip(&self.limits).filter(|(_, limit)| limit.1.load(Ordering::Relaxed));
        reached.map(|(name, _)| name).collect()
    }

    /// Refuses an allocation of this many doubles if it is past the limit. Inside [`Self::map`],
    /// every thread that is at work is taken to need as much, so that the limit bounds the total
    /// and a refusal does not depend on timing.
    pub fn reserve(&self, doubles: usize) -> Result<()> {
        let bytes = 8.0 * doubles as f64 * AT_WORK.get() as f64;
        if bytes > self.memory_limit { Err(Error::Memory(bytes)) } else { Ok(()) }
    }

    /// A parallel map that keeps the order and stops when cancelled.
    pub fn map<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        let at_work = (AT_WORK.get() * items.len()).min(rayon::current_num_threads());
        let one = |item| {
            let outer = AT_WORK.replace(at_work);
            let outcome = self.check().and_then(|()| work(item));
            AT_WORK.set(outer);
            outcome
        };
        items.into_par_iter().with_max_len(4).map(one).collect()
    }
}
