//! Meshes. Arrays are flat and C-contiguous.

use excursions::mesh;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::control::Control;

type Array<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "excursions._core")]
struct Mesh(mesh::Mesh);

#[pymethods]
impl Mesh {
    #[new]
    fn new(
        py: Python<'_>,
        vertices: PyReadonlyArray1<'_, f64>,
        triangles: PyReadonlyArray1<'_, i64>,
        planar: bool,
        control: &Control,
    ) -> PyResult<Self> {
        let vertices = vertices.to_vec()?;
        let triangles: Vec<_> = triangles.as_slice()?.iter().map(|&index| index as usize).collect();
        let triangles = triangles.as_chunks().0;
        let build = |control: &_| match planar {
            true => mesh::Mesh::planar(vertices.as_chunks().0, triangles, control),
            false => mesh::Mesh::surface(vertices.as_chunks().0, triangles, control),
        };
        control.run(py, build).map(Self)
    }

    fn area(&self) -> f64 {
        self.0.area()
    }

    fn locate<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray1<'py, f64>,
        control: &Control,
    ) -> PyResult<(Array<'py, i64>, Array<'py, f64>)> {
        let points = points.to_vec()?;
        let found = control.run(py, |control| locate(&self.0, &points, control))?;
        let vertices =
            found.iter().flat_map(|at| at.map_or([-1; 3], |at| at.vertices.map(|v| v as i64)));
        let weights = found.iter().flat_map(|at| at.map_or([0.0; 3], |at| at.weights));
        Ok((Vec::from_iter(vertices).into_pyarray(py), Vec::from_iter(weights).into_pyarray(py)))
    }
}

fn locate(
    mesh: &mesh::Mesh,
    points: &[f64],
    control: &excursions::Control,
) -> excursions::Result<Vec<Option<mesh::Location>>> {
    match mesh.dimension() {
        2 => mesh.locate::<2>(points.as_chunks().0, control),
        _ => mesh.locate::<3>(points.as_chunks().0, control),
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Mesh>()
}
