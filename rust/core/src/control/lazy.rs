use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use super::Control;
use crate::Result;

/// A value that one thread computes while others wait, each under its own [`Control`].
///
/// A failure is not kept, so a cancelled call leaves the value to the next. The lock is the id of
/// the process that holds it: a child forked during the work takes it over instead of waiting for
/// a thread that it does not have.
pub(crate) struct Lazy<T> {
    value: OnceLock<T>,
    holder: AtomicU32,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), holder: AtomicU32::new(0) }
    }
}

struct Release<'a>(&'a AtomicU32);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.0.store(0, Ordering::Release);
    }
}

impl<T> Lazy<T> {
    #[cfg(feature = "binding")]
    pub(crate) fn known(&self) -> Option<&T> {
        self.value.get()
    }

    pub(crate) fn get(&self, control: &Control, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
        if let Some(value) = self.value.get() {
            return Ok(value);
        }
        let process = std::process::id();
        while self.holder.swap(process, Ordering::Acquire) == process {
            control.check()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        let _release = Release(&self.holder);
        if let Some(value) = self.value.get() {
            return Ok(value);
        }
        let value = compute()?;
        Ok(self.value.get_or_init(|| value))
    }
}
