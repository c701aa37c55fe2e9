//! The lower triangular map R from a sweep's innovations to its nodes, scaled to a unit diagonal.

use crate::simd::{add_scaled, dispatch, dot};
use crate::sparse::Factor;

pub enum UnitRoot<'a> {
    /// For each innovation, the row that brings it in.
    Dense(Vec<&'a [f64]>),
    /// For each innovation, its column and diagonal entry d. R is diag(d) L'^-1 on those columns.
    Sparse(&'a Factor, Vec<(usize, f64)>),
}

impl UnitRoot<'_> {
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(rows) => times(rows, vector),
            Self::Sparse(factor, pivots) => {
                let mut all = vec![0.0; factor.size()];
                pivots.iter().zip(vector).for_each(|(&(column, _), &value)| all[column] = value);
                factor.solve_upper(&mut all);
                pivots.iter().map(|&(column, pivot)| pivot * all[column]).collect()
            }
        }
    }

    pub fn transpose_times(&self, vector: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(rows) => transpose_times(rows, vector),
            Self::Sparse(factor, pivots) => {
                let mut all = vec![0.0; factor.size()];
                pivots
                    .iter()
                    .zip(vector)
                    .for_each(|(&(column, pivot), value)| all[column] = pivot * value);
                factor.solve_lower(&mut all);
                pivots.iter().map(|&(column, _)| all[column]).collect()
            }
        }
    }
}

dispatch! {
    fn times<_simd>(rows: &'a [&'a [f64]], vector: &'a [f64]) -> Vec<f64> {
        let mut result = vec![0.0; rows.len()];
        for (own, row) in rows.iter().enumerate() {
            result[own] = dot(row, vector) / row[own];
        }
        result
    }
}

dispatch! {
    fn transpose_times<_simd>(rows: &'a [&'a [f64]], vector: &'a [f64]) -> Vec<f64> {
        let mut result = vec![0.0; rows.len()];
        for (own, row) in rows.iter().enumerate() {
            add_scaled(&mut result, vector[own] / row[own], row);
        }
        result
    }
}
