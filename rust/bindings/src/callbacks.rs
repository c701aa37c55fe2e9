//! Python functions that the core calls, always on the thread that asked it a question.

use std::cell::Cell;
use std::sync::Arc;

use excursions::binding::{CovarianceFunction, Executor};
use excursions::{Caveat, Error, Gaussian, Result};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::copies::copied;

thread_local! {
    /// What a function raised, while the core unwinds as if it had been cancelled.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

pub fn take_raised() -> Option<PyErr> {
    RAISED.take()
}

fn attached<T>(call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T> {
    // No interpreter to attach to means that it is shutting down.
    let outcome = Python::try_attach(|py| call(py).map_err(|error| RAISED.set(Some(error))));
    outcome.and_then(|outcome| outcome.ok()).ok_or(Error::Cancelled)
}

pub fn executor(field: &Gaussian, send: Arc<Py<PyAny>>) -> Executor {
    let send = move |phase, job: Vec<u8>, batches: Vec<Vec<u8>>| {
        attached(|py| {
            let batches = Vec::from_iter(batches.iter().map(|batch| PyBytes::new(py, batch)));
            let replies = send.bind(py).call1((phase, PyBytes::new(py, &job), batches))?;
            let copy =
                |reply: PyResult<Bound<PyAny>>| Ok(reply?.cast::<PyBytes>()?.as_bytes().to_vec());
            replies.try_iter()?.map(copy).collect()
        })
    };
    Executor { field: field.clone(), send: Box::new(send) }
}

pub struct OnDemand {
    pub covariance: Py<PyAny>,
    pub warn: Py<PyAny>,
}

impl CovarianceFunction for OnDemand {
    fn covariance(&self, nodes: &[usize]) -> Result<Vec<f64>> {
        attached(|py| {
            let nodes = PyArray1::from_iter(py, nodes.iter().map(|&node| node as i64));
            copied(&self.covariance.bind(py).call1((nodes,))?.extract()?)
        })
    }

    fn warn(&self, caveat: Caveat) -> Result<()> {
        attached(|py| self.warn.call1(py, (caveat.to_string(),)).map(drop))
    }
}
