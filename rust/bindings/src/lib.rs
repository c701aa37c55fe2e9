//! The extension `excursions._core`: check, copy, release the GIL, call, convert.

mod batch;
mod callbacks;
mod cholesky;
mod control;
mod copies;
mod cubics;
mod draws;
mod gaussian;
mod mesh;
mod projected;
mod questions;
mod results;
mod sums;
mod worker;

// Nothing has been tested on free-threaded Python, which therefore turns the GIL on at import.
#[pyo3::pymodule(gil_used = true)]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        batch::integrate_batch,
        cholesky::{Cholesky, PrecisionPattern, SparseGram},
        control::Control,
        cubics::look_up_cubics,
        draws::{Draws, failing_spans, first_failures, tally_failures},
        gaussian::{Gaussian, Sampling},
        mesh::{Mesh, Outline, Sets},
        projected::{ProjectedMixture, ScreenedEvents},
        questions::{
            Calibrated, LevelSets, calibrate_band, even_levels, pilot_effort, student_log_cdf,
            student_lower_quantile,
        },
        sums::node_sums,
        worker::Worker,
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        super::results::register(module)
    }
}
