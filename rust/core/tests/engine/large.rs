//! The iterative solver and a given factor, against the sparse factor and closed forms.

use excursions::{Control, Error, Gaussian, Sampling, Side, Solver, SparseMatrix};

use super::{Triplets, field, laplacian, lattice};

fn iterative(mean: &[f64], entries: &Triplets) -> Gaussian {
    let precision = SparseMatrix::from_triplets(mean.len(), mean.len(), entries).unwrap();
    Gaussian::from_precision_with(mean, precision, Solver::Iterative).unwrap()
}

#[test]
fn the_iterative_solver_finds_the_set_that_a_factor_does() {
    let (n, edges) = lattice(&[12, 12, 12]);
    let entries = laplacian(n, &edges, 0.1);
    let mean: Vec<f64> = (0..n).map(|node| 2.5 * (7.0 * node as f64 / n as f64).sin()).collect();
    let set = |field: &Gaussian, threads| {
        field
            .excursion(0.0, Side::Above, 0.1, &Sampling::new(), &Control::new().threads(threads))
            .unwrap()
    };
    let (found, exact) = (set(&iterative(&mean, &entries), 1), set(&field(&mean, &entries), 1));
    let size = |function: &[f64]| function.iter().filter(|&&value| value >= 0.9).count() as f64;
    assert!(size(&exact.function) > 300.0);
    assert!((size(&found.function) / size(&exact.function) - 1.0).abs() < 0.02);
    assert_eq!(set(&iterative(&mean, &entries), 3).function, found.function);
}

#[test]
fn solves_agree_on_random_graphs_in_any_units() {
    let (mut rng, control) = (fastrand::Rng::with_seed(3), Control::new());
    for _ in 0..40 {
        let n = rng.usize(2..120);
        let edges: Vec<_> = (0..2 * n).map(|_| (rng.usize(..n), rng.usize(..n))).collect();
        let units: Vec<f64> = (0..n).map(|_| 10_f64.powi(rng.i32(-40..40))).collect();
        let mut entries = laplacian(n, &edges, 10_f64.powi(rng.i32(-3..1)));
        let plain = field(&vec![0.0; n], &entries);
        entries.iter_mut().for_each(|(i, j, value)| *value *= units[*i] * units[*j]);
        let scaled = iterative(&vec![0.0; n], &entries);
        let variances = [&scaled, &plain].map(|field| field.variances(&control).unwrap());
        let solved = [(&scaled, &units), (&plain, &vec![1.0; n])]
            .map(|(field, vector)| field.covariance_times(vector, &control).unwrap());
        for (node, unit) in units.iter().enumerate() {
            assert!((variances[0][node] * unit * unit / variances[1][node] - 1.0).abs() < 2e-8);
            assert!((solved[0][node] * unit / solved[1][node] - 1.0).abs() < 1e-6);
        }
    }
}

#[test]
fn an_indefinite_or_singular_precision_gives_no_draws() {
    let (n, edges) = lattice(&[10, 10, 10]);
    let draws = |ridge| {
        iterative(&vec![0.0; n], &laplacian(n, &edges, ridge)).sample(1, 0, &Control::new())
    };
    assert!(matches!(draws(-0.01), Err(Error::NotPositiveDefinite { .. })));
    assert!(draws(0.0).is_err() && draws(1e-3).is_ok());
}

#[test]
fn a_given_factor_of_a_random_walk_has_its_covariance() {
    let (n, control) = (300, Control::new());
    let steps = (1..n).map(|node| (node - 1, node, -2.0));
    let upper = Vec::from_iter((0..n).map(|node| (node, node, 2.0)).chain(steps));
    let lower = Vec::from_iter(upper.iter().map(|&(i, j, value)| (j, i, value)));
    for entries in [upper, lower] {
        let factor = SparseMatrix::from_triplets(n, n, &entries).unwrap();
        let field = Gaussian::from_precision_cholesky(&vec![0.0; n], &factor).unwrap();
        let pick = Vec::from_iter((0..n).map(|node| f64::from(node == 100)));
        let column = field.covariance_times(&pick, &control).unwrap();
        for (node, variance) in field.variances(&control).unwrap().iter().enumerate() {
            assert!((variance - 0.25 * (n - node) as f64).abs() < 1e-8);
            assert!((column[node] - 0.25 * (n - node.max(100)) as f64).abs() < 1e-8);
        }
    }
}
