//! The extension `excursions._core`: check, copy, release the GIL, call, convert.

mod control;
mod draws;
mod mesh;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<control::Control>()?;
    draws::register(module)?;
    mesh::register(module)
}
