//! Runs core computations without the GIL, and turns their errors into exceptions.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use excursions::{Error, binding};
use pyo3::prelude::*;

use crate::callbacks;
use crate::copies::reserve;

mod exceptions {
    pyo3::import_exception!(excursions._errors, CancelledError);
    pyo3::import_exception!(excursions._errors, InputError);
    pyo3::import_exception!(excursions._errors, MemoryLimitError);
    pyo3::import_exception!(excursions._errors, TimeLimitError);
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Cancelled => exceptions::CancelledError::new_err(message),
        Error::TimedOut => exceptions::TimeLimitError::new_err(message),
        Error::MemoryLimit { .. } => exceptions::MemoryLimitError::new_err(message),
        _ => exceptions::InputError::new_err(message),
    }
}

/// For a bad member at this `position` along the axes of a batch.
pub fn member_exception(position: &[usize], error: &Error) -> PyErr {
    let indices = Vec::from_iter(position.iter().map(usize::to_string)).join(", ");
    exceptions::InputError::new_err(match position.len() {
        0 => error.to_string(),
        1 => format!("the batch's member at index {indices}: {error}"),
        _ => format!("the batch's member at index ({indices}): {error}"),
    })
}

/// The resources of a call. `poll(phase, fraction)` stops it by raising.
/// `send(phase, job, batches)` returns what workers reply to the batches.
#[pyclass(frozen, module = "excursions._core")]
#[derive(Default)]
pub struct Control {
    limits: excursions::Control,
    poll: Option<Arc<Py<PyAny>>>,
    send: Option<Arc<Py<PyAny>>>,
}

#[pymethods]
impl Control {
    #[new]
    #[pyo3(signature = (*, threads=None, timeout=None, memory_limit=None, poll=None, send=None))]
    fn new(
        threads: Option<usize>,
        timeout: Option<f64>,
        memory_limit: Option<u64>,
        poll: Option<Py<PyAny>>,
        send: Option<Py<PyAny>>,
    ) -> Self {
        let mut limits = excursions::Control::new();
        if let Some(threads) = threads {
            limits = limits.threads(threads);
        }
        if let Some(Ok(timeout)) =
            timeout.map(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)))
        {
            limits = limits.timeout(timeout);
        }
        if let Some(bytes) = memory_limit {
            limits = limits.memory_limit(bytes);
        }
        Self { limits, poll: poll.map(Arc::new), send: send.map(Arc::new) }
    }

    fn thread_count(&self) -> usize {
        binding::thread_count(&self.limits)
    }

    /// Raises unless `size` more bytes fit in the memory limit.
    fn reserve(&self, size: f64) -> PyResult<()> {
        self.limits.reserve("the result", size).map_err(exception)
    }
}

impl Control {
    /// [`Self::run`] for `work` on a field whose samples may be drawn by workers.
    pub fn spread<T: Send>(
        &self,
        py: Python<'_>,
        field: &excursions::Gaussian,
        work: impl FnOnce(&excursions::Control) -> excursions::Result<T> + Send,
    ) -> PyResult<T> {
        self.run(py, |control| match &self.send {
            Some(send) => work(&binding::with_executor(
                control.clone(),
                callbacks::executor(field, send.clone()),
            )),
            None => work(control),
        })
    }

    /// Does `work` with the GIL released, taking it back now and then for signals and `poll`.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&excursions::Control) -> excursions::Result<T> + Send,
    ) -> PyResult<T> {
        // Under a cap that is nearly used up, even small allocations fail.
        reserve::<u8>("the work", 1024)?;
        let raised = Arc::new(OnceLock::new());
        let (slot, poll) = (raised.clone(), self.poll.clone());
        let control = self.limits.clone().observe(move |progress| {
            let polled = Python::try_attach(|py| {
                py.check_signals()?;
                poll.as_ref()
                    .map(|poll| poll.call1(py, (progress.phase, progress.fraction)))
                    .transpose()?;
                Ok::<_, PyErr>(())
            });
            // No interpreter to attach to means that it is shutting down.
            polled.is_some_and(|outcome| outcome.map_err(|error| slot.set(error)).is_ok())
        });
        let result = py.detach(|| control.check().and_then(|()| work(&control)));
        match callbacks::take_raised().or_else(|| raised.get().map(|error| error.clone_ref(py))) {
            Some(error) => Err(error),
            None => result.map_err(exception),
        }
    }
}
