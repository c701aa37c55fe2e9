//! Threads scoped to one call, drawn from a process-wide budget.
//!
//! There is no pool: a pool's threads do not exist in a forked child, which then hangs.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use super::Control;
use crate::Result;

/// The process id in the high half and its busy threads in the low half, so that a forked child
/// does not inherit the count of threads that it does not have.
static BUSY: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static IS_HELPER: Cell<bool> = const { Cell::new(false) };
    static IS_WORKING: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn is_helper() -> bool {
    IS_HELPER.get()
}

/// Read at each use, since affinity can change after a fork.
pub(super) fn budget() -> usize {
    std::env::var("EXCURSIONS_NUM_THREADS")
        .ok()
        .and_then(|value| value.trim().parse().ok())
        .filter(|&threads| threads > 0)
        .unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from))
}

/// Replaces the count of busy threads by `change(count)`, and returns the old count.
fn update_busy(change: impl Fn(usize) -> usize) -> usize {
    let process = u64::from(std::process::id());
    let count = |state: u64| if state >> 32 == process { state as u32 as usize } else { 0 };
    let update = |state| Some(process << 32 | change(count(state)) as u64);
    let (Ok(old) | Err(old)) = BUSY.fetch_update(Ordering::Relaxed, Ordering::Relaxed, update);
    count(old)
}

/// A share of the budget: the caller, who always works, and as many helpers as are free.
struct Lease {
    threads: usize,
}

impl Lease {
    fn take(wanted: usize, control: &Control) -> Self {
        let budget = if wanted > 1 { budget() } else { 1 };
        let budget = if budget > 1 { budget.min(control.threads_under_cap()) } else { 1 };
        let granted = |busy: usize| wanted.min(budget.saturating_sub(busy)).max(1);
        IS_WORKING.set(true);
        Self { threads: granted(update_busy(|busy| busy + granted(busy))) }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        IS_WORKING.set(false);
        update_busy(|busy| busy.saturating_sub(self.threads));
    }
}

impl Control {
    /// This control, on one thread unless `flops` of work repay starting more.
    pub(crate) fn for_work(&self, flops: f64) -> Self {
        if flops < 1e7 { self.clone().threads(1) } else { self.clone() }
    }

    /// Runs two pieces of work side by side.
    pub(crate) fn join(
        &self,
        mut first: impl FnMut() + Send,
        mut second: impl FnMut() + Send,
    ) -> Result<()> {
        let both: [&mut (dyn FnMut() + Send); 2] = [&mut first, &mut second];
        let run = |(): &mut (), work: &mut (dyn FnMut() + Send)| {
            work();
            Ok(())
        };
        self.map(both, || (), run).map(drop)
    }

    /// [`Self::map`], or the tasks in turn if each has `own_threads` to start.
    pub(crate) fn map_unless<Task: Send, Scratch, Output: Send>(
        &self,
        own_threads: bool,
        tasks: impl IntoIterator<Item = Task, IntoIter: ExactSizeIterator + Send>,
        scratch: impl Fn() -> Scratch + Sync,
        work: impl Fn(&mut Scratch, Task) -> Result<Output> + Sync,
    ) -> Result<Vec<Output>> {
        if !own_threads {
            return self.map(tasks, scratch, work);
        }
        let mut scratch = scratch();
        tasks.into_iter().map(|task| work(&mut scratch, task)).collect()
    }

    /// Runs `work` on each task, in parallel, and returns the results in the order of the tasks.
    ///
    /// Each thread makes its own `scratch`. A call from inside a task stays on its thread.
    pub(crate) fn map<Task: Send, Scratch, Output: Send>(
        &self,
        tasks: impl IntoIterator<Item = Task, IntoIter: ExactSizeIterator + Send>,
        scratch: impl Fn() -> Scratch + Sync,
        work: impl Fn(&mut Scratch, Task) -> Result<Output> + Sync,
    ) -> Result<Vec<Output>> {
        let tasks = tasks.into_iter();
        let wanted = self.threads.unwrap_or(usize::MAX).min(tasks.len());
        let lease = (!IS_WORKING.get()).then(|| Lease::take(wanted, self));
        let helpers = lease.as_ref().map_or(0, |lease| lease.threads - 1);
        if helpers == 0 {
            let mut scratch = scratch();
            return tasks
                .map(|task| self.check().and_then(|()| work(&mut scratch, task)))
                .collect();
        }

        let queue = Mutex::new(tasks.enumerate());
        let failed = AtomicBool::new(false);
        let drain = || {
            let mut scratch = scratch();
            let mut done = Vec::new();
            while !failed.load(Ordering::Relaxed) {
                let next = queue.lock().unwrap_or_else(PoisonError::into_inner).next();
                let Some((index, task)) = next else { break };
                let result = self.check().and_then(|()| work(&mut scratch, task));
                failed.fetch_or(result.is_err(), Ordering::Relaxed);
                done.push((index, result));
            }
            done
        };
        let (caller, finished) = (thread::current(), AtomicUsize::new(0));
        let help = || {
            IS_HELPER.set(true);
            IS_WORKING.set(true);
            let done = drain();
            finished.fetch_add(1, Ordering::Release);
            caller.unpark();
            done
        };
        let mut done = thread::scope(|scope| {
            // If the system refuses a thread, the others do its share.
            let spawn =
                |_| thread::Builder::new().name("excursions".into()).spawn_scoped(scope, help).ok();
            let handles: Vec<_> = (0..helpers).filter_map(spawn).collect();
            let mut done = drain();
            while finished.load(Ordering::Acquire) < handles.len()
                && !handles.iter().all(|handle| handle.is_finished())
            {
                // Only the caller runs the observer; the helpers see its verdict in their checks.
                let _ = self.check();
                thread::park_timeout(Duration::from_millis(10));
            }
            for handle in handles {
                done.extend(handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            done
        });
        done.sort_unstable_by_key(|(index, _)| *index);
        done.into_iter().map(|(_, result)| result).collect()
    }
}
