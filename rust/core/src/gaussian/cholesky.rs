//! The sparse Cholesky factor as a value.
//!
//! A precision's factor is a centred field seen as linear algebra, and is kept as one so that the
//! two share their checks and their choice of algorithm.

use super::check_vector;
use crate::error::invalid;
use crate::sparse::Factor;
use crate::{Control, Gaussian, Result, SparseMatrix};

/// The ordering and symbolic analysis of a symmetric pattern.
///
/// They are worked out once, by the first factorisation. Clones share them, and so do threads.
#[derive(Clone, Debug)]
pub struct SymbolicCholesky {
    pattern: Gaussian,
}

impl SymbolicCholesky {
    /// For the places at which `precision` stores an entry, even a zero, and their mirror images.
    pub fn new(precision: &SparseMatrix) -> Result<Self> {
        let (rows, columns) = precision.shape();
        let places = SparseMatrix::build(columns, 0..rows, |row, entries| {
            entries.extend(precision.pattern(row).iter().map(|&column| (column, 0.0)));
        });
        Ok(Self { pattern: centred(places)? })
    }
}

/// The Cholesky factor of a sparse positive definite matrix Q. Clones share it.
///
/// ```
/// use excursions::{Cholesky, Control, SparseMatrix, SymbolicCholesky};
///
/// let control = Control::new();
/// let matrix = |d| SparseMatrix::from_triplets(2, 2, &[(0, 0, d), (1, 0, -1.0), (1, 1, d)]);
/// let symbolic = SymbolicCholesky::new(&matrix(1.0)?)?;
/// for d in [2.0, 3.0] {
///     let factor = Cholesky::with_symbolic(&symbolic, matrix(d)?, &control)?;
///     assert!((factor.log_determinant() - (d * d - 1.0).ln()).abs() < 1e-12);
///     assert!((factor.solve(&[d, -1.0], &control)?[0] - 1.0).abs() < 1e-12);
///     assert!((factor.variances(&control)?[1] - d / (d * d - 1.0)).abs() < 1e-12);
/// }
/// # Ok::<(), excursions::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cholesky {
    pub(super) field: Gaussian,
    log_determinant: f64,
}

impl Cholesky {
    /// Analyses and factorises `precision`. One stored triangle is read as symmetric.
    ///
    /// # Errors
    /// [`Error::NotPositiveDefinite`](crate::Error::NotPositiveDefinite) if it is indefinite, or
    /// singular up to rounding.
    pub fn new(precision: SparseMatrix, control: &Control) -> Result<Self> {
        Self::factorise(centred(precision)?, control)
    }

    /// As [`Self::new`], for a matrix that has exactly the pattern of `symbolic`.
    pub fn with_symbolic(
        symbolic: &SymbolicCholesky,
        precision: SparseMatrix,
        control: &Control,
    ) -> Result<Self> {
        let field = centred(precision)?;
        if !field.share_analysis(&symbolic.pattern) {
            return invalid(
                "precision",
                "does not have the pattern that was analysed; store a zero where it lacks an entry",
            );
        }
        Self::factorise(field, control)
    }

    /// The factor of another matrix, with this one's ordering and symbolic analysis.
    ///
    /// # Errors
    /// As [`Self::new`], and [`Error::Invalid`](crate::Error::Invalid) if `precision` is not 0 at a
    /// place where this factor's matrix stores no entry.
    pub fn refactor(&self, precision: SparseMatrix, control: &Control) -> Result<Self> {
        let pattern = self.parts(control)?.0;
        if precision.shape() != pattern.shape() {
            let ((rows, columns), size) = (precision.shape(), self.size());
            return invalid(
                "precision",
                format!("is {rows} by {columns}, but the factor's is {size} by {size}"),
            );
        }
        let field = centred(match precision.has_pattern_of(pattern) {
            true => precision,
            false => on_pattern(&precision, pattern)?,
        })?;
        field.share_analysis(&self.field);
        Self::factorise(field, control)
    }

    fn parts(&self, control: &Control) -> Result<(&SparseMatrix, &Factor)> {
        self.field.plain_factor(control)?.map_or_else(|| invalid("precision", "has no factor"), Ok)
    }

    pub(super) fn factorise(field: Gaussian, control: &Control) -> Result<Self> {
        Ok(Self { log_determinant: field.log_det_precision(control)?, field })
    }

    /// The number of rows of Q.
    pub fn size(&self) -> usize {
        self.field.size()
    }

    /// The log of the determinant of Q.
    pub fn log_determinant(&self) -> f64 {
        self.log_determinant
    }

    /// The solution of Q x = `vector`.
    pub fn solve(&self, vector: &[f64], control: &Control) -> Result<Vec<f64>> {
        control.check()?;
        self.field.covariance_times(vector, control)
    }

    /// The solution of Q X = `matrix`. Both have a row for each node, and lie row after row.
    pub fn solve_columns(&self, matrix: &[f64], control: &Control) -> Result<Vec<f64>> {
        check_vector("b", matrix, matrix.len().next_multiple_of(self.size()))?;
        match matrix.len() / self.size() {
            0 => Ok(Vec::new()),
            count => self.parts(control)?.1.solve_columns(matrix, count, control),
        }
    }

    /// The entries of Q⁻¹ at the places where Q stores one, in both triangles.
    pub fn selected_inverse(&self, control: &Control) -> Result<SparseMatrix> {
        let (precision, factor) = self.parts(control)?;
        factor.inverse_on(precision, control)
    }

    /// The order of elimination: L L' is Q with its rows and columns taken in this order.
    pub fn permutation(&self, control: &Control) -> Result<Vec<usize>> {
        Ok(self.parts(control)?.1.symbolic.order.iter().map(|&node| node as usize).collect())
    }

    /// The upper triangle L'. Its compressed rows are the compressed columns of L.
    pub fn transposed_factor(&self, control: &Control) -> Result<SparseMatrix> {
        self.parts(control)?.1.upper_triangle(control)
    }

    /// The field with this `mean` and the precision Q, which uses this factor.
    pub fn gaussian(&self, mean: &[f64]) -> Result<Gaussian> {
        self.field.moved(mean, None)
    }

    /// The marginal variances: the diagonal of Q⁻¹.
    pub fn variances(&self, control: &Control) -> Result<&[f64]> {
        self.field.variances(control)
    }

    /// The variance of each linear combination in `rows`: the diagonal of A Q⁻¹ A'.
    pub fn variances_of(&self, rows: &SparseMatrix, control: &Control) -> Result<Vec<f64>> {
        let ((count, columns), size) = (rows.shape(), self.size());
        if columns != size {
            return invalid("rows", format!("has {columns} columns, but the precision has {size}"));
        }
        Ok(self.field.project(rows, &vec![0.0; count])?.variances(control)?.to_vec())
    }
}

/// The matrix with zeros stored at the other places of `pattern`.
fn on_pattern(matrix: &SparseMatrix, pattern: &SparseMatrix) -> Result<SparseMatrix> {
    let mut values = vec![0.0; pattern.stored()];
    for (row, column, value) in matrix.triplets().filter(|entry| entry.2 != 0.0) {
        let Ok(at) = pattern.pattern(row).binary_search(&(column as u32)) else {
            let problem = format!(
                "has an entry at ({row}, {column}) or its mirror image, outside the pattern that was \
                analysed. Make a new factor, or store a zero there in the first matrix"
            );
            return invalid("precision", problem);
        };
        values[pattern.span(row).start + at] = value;
    }
    Ok(pattern.with_values(values))
}

fn centred(precision: SparseMatrix) -> Result<Gaussian> {
    Gaussian::from_precision(&vec![0.0; precision.rows()], precision)
}
