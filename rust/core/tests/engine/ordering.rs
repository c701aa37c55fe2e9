//! Graphs that take each way through the ordering and the input checks.

use excursions::{Control, Gaussian, SparseMatrix};

use super::{Triplets, field, laplacian, lattice};

/// Random points in a cube, each joined to those within reach.
fn neighbours(n: usize, reach: f64, rng: &mut fastrand::Rng) -> Vec<(usize, usize)> {
    let points: Vec<[f64; 3]> = (0..n).map(|_| [rng.f64(), rng.f64(), rng.f64()]).collect();
    let is_near = |&(i, j): &(usize, usize)| {
        (0..3).map(|axis| (points[i][axis] - points[j][axis]).powi(2)).sum::<f64>() < reach * reach
    };
    (0..n).flat_map(|i| (0..i).map(move |j| (i, j))).filter(is_near).collect()
}

/// The sum of the nodes has the variance n / ridge on any graph, and no node's depends on its number.
#[test]
fn awkward_graphs_give_the_same_variances_however_their_nodes_are_numbered() {
    let (mut rng, control, n) = (fastrand::Rng::with_seed(1), Control::new(), 6000);
    let cloud = neighbours(n, 0.085, &mut rng);
    let hub = (1..n).map(|node| (0, node));
    let clique =
        |start: usize| (start..start + 100).flat_map(move |i| (start..i).map(move |j| (i, j)));
    let graphs: [Vec<(usize, usize)>; 5] = [
        cloud.iter().copied().chain(hub).collect(),
        cloud.iter().copied().filter(|(i, j)| i % 50 > 0 && j % 50 > 0 && i % 7 > 0).collect(),
        (0..n).step_by(100).flat_map(clique).chain((1..n).map(|node| (node - 1, node))).collect(),
        (0..4 * n).map(|_| (rng.usize(..n / 3), rng.usize(..n))).collect(),
        cloud,
    ];
    for edges in graphs {
        let entries = laplacian(n, &edges, 0.5);
        let mut places: Vec<usize> = (0..n).collect();
        rng.shuffle(&mut places);
        let moved: Triplets =
            entries.iter().map(|&(i, j, value)| (places[i], places[j], value)).collect();
        let (given, moved) = (field(&vec![0.0; n], &entries), field(&vec![0.0; n], &moved));
        let others = moved.variances(&control).unwrap();
        for (variance, &place) in given.variances(&control).unwrap().iter().zip(&places) {
            assert!((variance / others[place] - 1.0).abs() < 1e-9);
        }
        let ones = SparseMatrix::from_triplets(1, n, &Vec::from_iter((0..n).map(|j| (0, j, 1.0))))
            .unwrap();
        let sum = given.project(&ones, &[0.0]).unwrap().variances(&control).unwrap()[0];
        assert!((sum / (2 * n) as f64 - 1.0).abs() < 1e-9);
    }
}

#[test]
fn threads_that_share_the_input_checks_find_a_fault_in_any_row() {
    let (n, edges) = lattice(&[250, 250]);
    let (mean, good) = (vec![0.0; n], laplacian(n, &edges, 0.5));
    let make = |entries: &Triplets| {
        let matrix = SparseMatrix::from_triplets(n, n, entries).unwrap();
        Gaussian::from_precision(&mean, matrix)?.log_det_precision(&Control::new())
    };
    let expected = make(&good).unwrap();
    let lower: Triplets = good.iter().copied().filter(|(i, j, _)| i >= j).collect();
    assert_eq!(make(&lower).unwrap(), expected);
    for row in [1, n / 2 + 1, n - 2] {
        let with = |column: usize, value: f64| [&good[..], &[(row, column, value)]].concat();
        // The diagonal is near 4, so the triangles may differ by about 0.004.
        assert!((make(&with(row + 1, 0.002)).unwrap() - expected).abs() < 0.01);
        for column in [row + 1, (row + 777) % n] {
            let message = make(&with(column, 0.01)).unwrap_err().to_string();
            assert!(
                message.contains("symmetric") && message.contains(&row.to_string()),
                "{message}"
            );
        }

        let matrix = SparseMatrix::from_triplets(n, n, &good).unwrap();
        let mut starts = vec![0; n + 1];
        matrix.triplets().enumerate().for_each(|(at, (row, ..))| starts[row + 1] = at + 1);
        let (mut indices, mut values): (Vec<_>, Vec<_>) =
            matrix.triplets().map(|(_, j, value)| (j, value)).unzip();
        indices[starts[row]..starts[row + 1]].reverse();
        values[starts[row]..starts[row + 1]].reverse();
        assert!(SparseMatrix::from_rows(n, &starts, &indices, &values).unwrap() == matrix);
        values[starts[row]] = f64::NAN;
        let message =
            SparseMatrix::from_rows(n, &starts, &indices, &values).unwrap_err().to_string();
        assert!(message.contains(&format!("NaN at ({row}, ")), "{message}");
    }
}
