//! `Cholesky`, and the `PrecisionPattern` and `SparseGram` of a fit.

use excursions::binding;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::control::{Control, exception};
use crate::copies::{Floats, Ints, Vector, copied, matrix, to_numpy};
use crate::gaussian::Gaussian;

/// The values, the indices and the starts, in SciPy's order.
type Compressed<'py> = (Vector<'py>, Bound<'py, PyArray1<u32>>, Bound<'py, PyArray1<usize>>);

#[pyclass(frozen, module = "excursions._core")]
pub struct PrecisionPattern(binding::PrecisionPattern);

#[pymethods]
impl PrecisionPattern {
    #[new]
    fn new(py: Python<'_>, indptr: Ints, indices: Ints, data: Floats) -> PyResult<Self> {
        let places = square(&indptr, &indices, &data)?;
        py.detach(|| binding::PrecisionPattern::new(places()?)).map(Self).map_err(exception)
    }

    fn lend(&self, field: &Gaussian, factor: Option<&Cholesky>) {
        self.0.lend(&field.0, factor.map(|factor| &factor.0));
    }

    fn factor(&self, py: Python<'_>, values: Floats, control: &Control) -> PyResult<Cholesky> {
        let values = copied(&values)?;
        control.run(py, |control| self.0.factor(values, control)).map(Cholesky)
    }

    fn weighted<'py>(
        &self,
        py: Python<'py>,
        rows: &SparseGram,
        weights: Floats,
        control: &Control,
    ) -> PyResult<Vector<'py>> {
        let weights = copied(&weights)?;
        let values = control.run(py, |control| self.0.weighted(&rows.0, &weights, control))?;
        Ok(PyArray1::from_vec(py, values))
    }
}

#[pyclass(frozen, module = "excursions._core")]
pub struct SparseGram(binding::SparseGram);

#[pymethods]
impl SparseGram {
    #[new]
    fn new(
        py: Python<'_>,
        columns: usize,
        indptr: Ints,
        indices: Ints,
        data: Floats,
    ) -> PyResult<Self> {
        let rows = matrix("rows", columns, (&indptr, &indices, &data))?;
        py.detach(|| rows().map(binding::SparseGram::new)).map(Self).map_err(exception)
    }

    fn covariances<'py>(
        &self,
        py: Python<'py>,
        factor: &Cholesky,
        control: &Control,
    ) -> PyResult<[Vector<'py>; 2]> {
        let found = control.run(py, |control| self.0.covariances(&factor.0, control))?;
        Ok(found.map(|values| PyArray1::from_vec(py, values)))
    }
}

#[pyclass(frozen, module = "excursions._core")]
pub struct Cholesky(excursions::Cholesky);

#[pymethods]
impl Cholesky {
    #[new]
    fn new(
        py: Python<'_>,
        indptr: Ints,
        indices: Ints,
        data: Floats,
        control: &Control,
    ) -> PyResult<Self> {
        let precision = square(&indptr, &indices, &data)?;
        control.run(py, |control| excursions::Cholesky::new(precision()?, control)).map(Self)
    }

    fn refactor(
        &self,
        py: Python<'_>,
        indptr: Ints,
        indices: Ints,
        data: Floats,
        control: &Control,
    ) -> PyResult<Self> {
        let precision = square(&indptr, &indices, &data)?;
        control.run(py, |control| self.0.refactor(precision()?, control)).map(Self)
    }

    fn gaussian(&self, mean: Floats) -> PyResult<Gaussian> {
        self.0.gaussian(&copied(&mean)?).map(Gaussian).map_err(exception)
    }

    /// `matrix` is borrowed: if another thread writes to it meanwhile, only the numbers are wrong.
    fn solve_columns<'py>(
        &self,
        py: Python<'py>,
        matrix: Floats,
        control: &Control,
    ) -> PyResult<Vector<'py>> {
        let matrix = matrix.as_slice()?;
        Ok(PyArray1::from_vec(
            py,
            control.run(py, |control| self.0.solve_columns(matrix, control))?,
        ))
    }

    fn selected_inverse<'py>(
        &self,
        py: Python<'py>,
        control: &Control,
    ) -> PyResult<Compressed<'py>> {
        Ok(compressed(py, control.run(py, |control| self.0.selected_inverse(control))?))
    }

    fn transposed_factor<'py>(
        &self,
        py: Python<'py>,
        control: &Control,
    ) -> PyResult<Compressed<'py>> {
        Ok(compressed(py, control.run(py, |control| self.0.transposed_factor(control))?))
    }

    fn permutation<'py>(
        &self,
        py: Python<'py>,
        control: &Control,
    ) -> PyResult<Bound<'py, PyArray1<usize>>> {
        Ok(PyArray1::from_vec(py, control.run(py, |control| self.0.permutation(control))?))
    }

    fn variances<'py>(&self, py: Python<'py>, control: &Control) -> PyResult<Vector<'py>> {
        to_numpy(py, control.run(py, |control| self.0.variances(control))?)
    }

    fn log_determinant(&self) -> f64 {
        self.0.log_determinant()
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        vectors: Floats,
        control: &Control,
    ) -> PyResult<Vector<'py>> {
        let vectors = copied(&vectors)?;
        let solutions: Vec<_> = control.run(py, |control| {
            vectors.chunks(self.0.size()).map(|vector| self.0.solve(vector, control)).collect()
        })?;
        Ok(PyArray1::from_vec(py, solutions.concat()))
    }

    fn variances_of<'py>(
        &self,
        py: Python<'py>,
        indptr: Ints,
        indices: Ints,
        data: Floats,
        control: &Control,
    ) -> PyResult<Vector<'py>> {
        let rows = matrix("rows", self.0.size(), (&indptr, &indices, &data))?;
        let variances = control.run(py, |control| self.0.variances_of(&rows()?, control))?;
        Ok(PyArray1::from_vec(py, variances))
    }
}

fn compressed(py: Python<'_>, matrix: excursions::SparseMatrix) -> Compressed<'_> {
    let (starts, indices, values) = matrix.into_rows();
    (
        PyArray1::from_vec(py, values),
        PyArray1::from_vec(py, indices),
        PyArray1::from_vec(py, starts),
    )
}

fn square(
    indptr: &Ints,
    indices: &Ints,
    data: &Floats,
) -> PyResult<impl FnOnce() -> excursions::Result<excursions::SparseMatrix> + Send + use<>> {
    matrix("precision", indptr.as_array().len().saturating_sub(1), (indptr, indices, data))
}
