//! A' W A for a diagonal W, and the diagonal of A S A', on a pattern that holds that of A' A.

use super::SparseMatrix;
use super::inverse::QuadraticForm;
use crate::error::invalid;
use crate::{Control, Result};

/// The entries of A that are visited between two looks at the control.
const CHECK_ENTRIES: usize = 1 << 14;

/// The rows A, and the same matrix by its columns.
pub struct SparseGram {
    pub(crate) rows: SparseMatrix,
    columns: SparseMatrix,
}

impl SparseGram {
    /// For these rows.
    pub fn new(rows: SparseMatrix) -> Self {
        Self { columns: rows.transposed(), rows }
    }

    /// The entries of A' W A at the places of `pattern`. They are symmetric to the last bit.
    pub(crate) fn weighted(
        &self,
        weights: &[f64],
        pattern: &SparseMatrix,
        control: &Control,
    ) -> Result<Vec<f64>> {
        if self.rows.shape() != (weights.len(), pattern.rows()) {
            return invalid("rows", "do not fit the weights or the pattern");
        }
        let (mut sums, mut values) =
            (vec![0.0; pattern.rows()], Vec::with_capacity(pattern.stored()));
        for node in 0..pattern.rows() {
            self.for_rows_with(node, control, |row, left| {
                for (other, right) in self.rows.row(row) {
                    sums[other] += left * right * weights[row];
                }
            })?;
            let take = |&other: &u32| std::mem::take(&mut sums[other as usize]);
            values.extend(pattern.pattern(node).iter().map(take));
        }
        Ok(values)
    }

    /// a' S a for each row a.
    pub(crate) fn forms(
        &self,
        matrix: &SparseMatrix,
        control: &Control,
    ) -> Result<Vec<QuadraticForm>> {
        if self.columns.rows() != matrix.rows() {
            return invalid("rows", "do not fit the matrix");
        }
        let mut forms = vec![QuadraticForm::default(); self.rows.rows()];
        let mut dense = vec![0.0; matrix.rows()];
        for node in 0..matrix.rows() {
            matrix.row(node).for_each(|(other, value)| dense[other] = value);
            self.for_rows_with(node, control, |row, left| {
                self.rows
                    .row(row)
                    .for_each(|(other, right)| forms[row].add(left * dense[other] * right));
            })?;
            matrix.row(node).for_each(|(other, _)| dense[other] = 0.0);
        }
        Ok(forms)
    }

    /// Shows `visit` each row that has an entry in this column, and that entry.
    fn for_rows_with(
        &self,
        column: usize,
        control: &Control,
        mut visit: impl FnMut(usize, f64),
    ) -> Result<()> {
        for (at, (row, entry)) in self.columns.span(column).zip(self.columns.row(column)) {
            if at % CHECK_ENTRIES == 0 {
                control.check()?;
            }
            visit(row, entry);
        }
        Ok(())
    }
}
