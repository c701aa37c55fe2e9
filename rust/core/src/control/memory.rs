//! Refuses large allocations before they are made: Rust aborts when one fails, and Linux kills
//! a process that touches more than there is.

use std::fs::read_to_string;

use super::{Control, threads};
use crate::{Error, Result};

/// Asking the system takes longer than a computation that needs less than this.
const NEGLIGIBLE: u64 = 4 << 20;

/// Address space that a thread maps but barely touches: its stack, its allocator arena and the
/// packing buffer of the matrix products.
const THREAD_ADDRESS_SPACE: u64 = 160 << 20;

/// Address space that is enough for any work too small to be checked.
const SMALL_WORK: usize = 64 << 20;

impl Control {
    /// Fails with [`Error::MemoryLimit`] unless `bytes` more, for `what`, fit in the memory limit.
    pub fn reserve(&self, what: &'static str, bytes: f64) -> Result<()> {
        let needed = bytes as u64;
        let must_ask = needed > NEGLIGIBLE || !has_address_space();
        let system = must_ask.then(|| available(self.thread_count())).flatten();
        match self.memory_limit.into_iter().chain(system).min() {
            Some(limit) if needed > limit => Err(Error::MemoryLimit { what, needed, limit }),
            _ => Ok(()),
        }
    }

    /// The most threads that a call under this control can get.
    pub(crate) fn thread_count(&self) -> usize {
        match self.threads {
            Some(1) => 1,
            limit => threads::budget().min(limit.unwrap_or(usize::MAX)),
        }
    }
}

/// Whether a cap leaves room for small work. Mapping pages that are never touched is quick.
fn has_address_space() -> bool {
    let mut probe = Vec::<u8>::new();
    let fits = probe.try_reserve_exact(SMALL_WORK).is_ok();
    std::hint::black_box(probe);
    fits
}

/// The least of free memory, the room in the container and the room under `ulimit -v` and `-d`.
/// Unknown outside Linux.
fn available(threads: usize) -> Option<u64> {
    let free = number_after("/proc/meminfo", "MemAvailable:").map(|kb| kb * 1024);
    let under_ulimit = |limit, used| {
        let limit = number_after("/proc/self/limits", limit)?;
        let used = number_after("/proc/self/status", used)? * 1024;
        Some(limit.saturating_sub(used + threads as u64 * THREAD_ADDRESS_SPACE))
    };
    let address_space = under_ulimit("Max address space", "VmSize:");
    let data = under_ulimit("Max data size", "VmData:");
    [free, container_room(), address_space, data].into_iter().flatten().min()
}

/// The least room in this process's control groups and their parents, in version 1 or 2.
fn container_room() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let rooms = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, limit, used) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max", "anon "),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "),
            _ => return None,
        };
        let room = |group: &std::path::Path| {
            let folder = format!("{root}{}", group.display());
            let limit = number_after(&format!("{folder}/{limit}"), "")?;
            let used = number_after(&format!("{folder}/memory.stat"), used).unwrap_or(0);
            Some(limit.saturating_sub(used))
        };
        std::path::Path::new(path).ancestors().filter_map(room).min()
    });
    rooms.min()
}

fn number_after(file: &str, label: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
