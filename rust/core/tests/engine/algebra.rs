use std::f64::consts::PI;

use excursions::{Control, Error, SparseMatrix};

use super::{Triplets, field, laplacian, lattice, lattice_field};

/// By Gauss-Jordan elimination with row pivoting.
fn inverse(n: usize, entries: &Triplets) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; 2 * n]; n];
    (0..n).for_each(|i| rows[i][n + i] = 1.0);
    entries.iter().for_each(|&(i, j, value)| rows[i][j] += value);
    for k in 0..n {
        let best = (k..n).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs())).unwrap();
        rows.swap(k, best);
        let pivot: Vec<f64> = rows[k].iter().map(|value| value / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut().zip(&pivot).for_each(|(value, pivot)| *value -= factor * pivot);
        }
        rows[k] = pivot;
    }
    rows.into_iter().map(|row| row[n..].to_vec()).collect()
}

fn assert_close(value: f64, expected: f64) {
    assert!((value - expected).abs() < 1e-8 * (1.0 + expected.abs()), "{value} is not {expected}");
}

#[test]
fn variances_of_random_graphs_and_projections_match_a_dense_inverse() {
    let (mut rng, control) = (fastrand::Rng::with_seed(1), Control::new());
    for _ in 0..150 {
        let n = rng.usize(1..140);
        let edges: Vec<_> =
            (0..rng.usize(..4 * n)).map(|_| (rng.usize(..n), rng.usize(..n))).collect();
        let entries = laplacian(n, &edges, 0.01 + rng.f64());
        let (field, covariance) = (field(&vec![0.0; n], &entries), inverse(n, &entries));
        for (node, &variance) in field.variances(&control).unwrap().iter().enumerate() {
            assert_close(variance, covariance[node][node]);
        }
        let rows = rng.usize(1..400);
        let weights: Triplets =
            (0..2 * rows).map(|_| (rng.usize(..rows), rng.usize(..n), rng.f64() - 0.5)).collect();
        let projected = field
            .project(&SparseMatrix::from_triplets(rows, n, &weights).unwrap(), &vec![0.0; rows])
            .unwrap();
        for (row, &variance) in projected.variances(&control).unwrap().iter().enumerate() {
            let own = || weights.iter().filter(move |entry| entry.0 == row);
            let terms = own().flat_map(|a| own().map(|b| a.2 * covariance[a.1][b.1] * b.2));
            assert_close(variance, terms.sum());
        }
    }
}

/// These are large enough for dissection, several subtrees and tiled fronts.
#[test]
fn lattices_match_their_cosine_spectrum_with_the_same_bits_on_any_threads() {
    for shape in [&[30_000][..], &[150, 170], &[30, 28, 26]] {
        let (one, three) = (lattice_field(shape, 0.01), lattice_field(shape, 0.01));
        let variances = one.variances(&Control::new().threads(1)).unwrap();
        assert_eq!(variances, three.variances(&Control::new().threads(3)).unwrap());
        let mut spectrum = vec![(0.01, 1.0)];
        for &length in shape {
            let mode = |k: usize| {
                let angle = PI * k as f64 / length as f64;
                (
                    2.0 - 2.0 * angle.cos(),
                    if k == 0 { 1.0 } else { 1.0 + angle.cos() } / length as f64,
                )
            };
            spectrum = spectrum
                .iter()
                .flat_map(|&(value, corner)| {
                    (0..length).map(mode).map(move |(more, share)| (value + more, corner * share))
                })
                .collect();
        }
        assert_close(variances[0], spectrum.iter().map(|(value, corner)| corner / value).sum());
        assert_close(variances.iter().sum(), spectrum.iter().map(|(value, _)| value.recip()).sum());
        assert_close(
            one.log_det_precision(&Control::new()).unwrap(),
            spectrum.iter().map(|(value, _)| value.ln()).sum(),
        );
    }
}

#[test]
fn constraints_on_singular_precisions_match_the_bordered_inverse() {
    let (mut rng, control) = (fastrand::Rng::with_seed(2), Control::new());
    for _ in 0..60 {
        let (pieces, length) = (rng.usize(1..5), rng.usize(2..25));
        let (n, count) = (pieces * length, pieces + rng.usize(..2));
        let edges: Vec<_> =
            (1..n).filter(|node| node % length > 0).map(|node| (node - 1, node)).collect();
        let scale = 0.1 + rng.f64();
        let entries: Triplets = laplacian(n, &edges, 0.0)
            .into_iter()
            .map(|(i, j, value)| (i, j, scale * value))
            .collect();
        let rows: Triplets = (0..count * n).map(|at| (at / n, at % n, rng.f64())).collect();
        let values: Vec<f64> = (0..count).map(|_| rng.f64()).collect();
        let matrix = SparseMatrix::from_triplets(count, n, &rows).unwrap();
        let constrained = field(&vec![0.0; n], &entries).constrain(&matrix, &values).unwrap();

        let border = rows
            .iter()
            .flat_map(|&(row, node, value)| [(n + row, node, value), (node, n + row, value)]);
        let bordered = inverse(n + count, &entries.iter().copied().chain(border).collect());
        for (node, row) in bordered[..n].iter().enumerate() {
            let mean: f64 =
                row[n..].iter().zip(&values).map(|(weight, value)| weight * value).sum();
            assert!(
                (constrained.variances(&control).unwrap()[node] - row[node]).abs()
                    < 1e-6 * (1.0 + row[node])
            );
            assert!(
                (constrained.mean(&control).unwrap()[node] - mean).abs()
                    < 1e-6 * (1.0 + mean.abs())
            );
        }
    }
}

#[test]
fn a_singular_precision_is_refused_whatever_rounding_does_to_its_pivots() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..40 {
        let ((n, edges), scale) =
            (lattice(&[rng.usize(2..40), rng.usize(1..40)]), 10_f64.powf(8.0 * rng.f64() - 4.0));
        let entries = laplacian(n, &edges, 0.0)
            .into_iter()
            .map(|(i, j, value)| (i, j, scale * value))
            .collect();
        let intrinsic = field(&vec![0.0; n], &entries);
        let contrast = SparseMatrix::from_triplets(1, n, &[(0, 0, 1.0), (0, 1, -1.0)]).unwrap();
        for field in [intrinsic.constrain(&contrast, &[0.0]).unwrap(), intrinsic] {
            assert!(matches!(
                field.variances(&Control::new()),
                Err(Error::NotPositiveDefinite { .. })
            ));
        }
    }
}
