//! `Worker`, which draws batches of samples for another process.

use excursions::binding;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::control::Control;
use crate::gaussian::Gaussian;

#[pyclass(frozen, module = "excursions._core")]
pub struct Worker(binding::Worker);

#[pymethods]
impl Worker {
    #[new]
    fn new(field: &Gaussian) -> Self {
        Self(binding::Worker::new(field.0.clone()))
    }

    fn serve<'py>(
        &self,
        py: Python<'py>,
        job: &[u8],
        batch: &[u8],
        control: &Control,
    ) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &control.run(py, |control| self.0.serve(job, batch, control))?))
    }
}
