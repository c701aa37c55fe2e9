//! Many precisions of one pattern, as the fitting of a model needs them.

use super::check_vector;
use super::source::Specification;
use crate::error::invalid;
use crate::sparse::SparseGram;
use crate::{Cholesky, Control, Gaussian, Result, SparseMatrix};

/// The symmetric matrices of one pattern, each given by its values.
pub struct PrecisionPattern {
    places: SparseMatrix,
    /// It holds the analysis, and is never factorised.
    analysed: Gaussian,
}

impl PrecisionPattern {
    /// `places` must be symmetric.
    pub fn new(places: SparseMatrix) -> Result<Self> {
        if !places.has_pattern_of(&places.transposed()) {
            return invalid("pattern", "is not symmetric");
        }
        Ok(Self { analysed: centred(places.clone()), places })
    }

    /// Has `field` reuse the analysis, and any `factor` that is of its very precision.
    pub fn lend(&self, field: &Gaussian, factor: Option<&Cholesky>) {
        field.share_analysis(&self.analysed);
        if let Some(factor) = factor {
            field.source.share_factor(&factor.field.source);
        }
    }

    /// The `values` must be those of a symmetric matrix.
    pub fn factor(&self, values: Vec<f64>, control: &Control) -> Result<Cholesky> {
        check_vector("precision", &values, self.places.stored())?;
        let field = centred(self.places.with_values(values));
        self.lend(&field, None);
        Cholesky::factorise(field, control)
    }

    /// The values of A' W A.
    pub fn weighted(
        &self,
        rows: &SparseGram,
        weights: &[f64],
        control: &Control,
    ) -> Result<Vec<f64>> {
        rows.weighted(weights, &self.places, control)
    }
}

impl SparseGram {
    /// The values of the selected inverse and, from them, the diagonal of A Q⁻¹ A'.
    pub fn covariances(&self, factor: &Cholesky, control: &Control) -> Result<[Vec<f64>; 2]> {
        let inverse = factor.selected_inverse(control)?;
        let forms = self.forms(&inverse, control)?;
        let mut variances = Vec::from_iter(forms.iter().map(|form| form.value));
        let redo =
            Vec::from_iter((0..forms.len()).filter(|&at| !forms[at].resolves(variances[at])));
        if !redo.is_empty() {
            let solved = factor.variances_of(&self.rows.select(&redo), control)?;
            redo.into_iter().zip(solved).for_each(|(at, variance)| variances[at] = variance);
        }
        Ok([inverse.into_rows().2, variances])
    }
}

fn centred(precision: SparseMatrix) -> Gaussian {
    Gaussian::of(&vec![0.0; precision.rows()], Specification::precision(precision))
}
