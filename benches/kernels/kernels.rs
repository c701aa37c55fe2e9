//! The kernels on one thread, each through a call that spends nearly all its time in it.
//!
//!     cargo bench --manifest-path benches/kernels/Cargo.toml

use std::time::Duration;

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use excursions::mesh::Mesh;
use excursions::{Control, Estimator, Events, Gaussian, Sampling, Side, SparseMatrix};

fn one_thread() -> Control {
    Control::new().threads(1)
}

/// A field on a lattice with `side` nodes along each of its axes, partly above 0.
fn lattice(side: usize, axes: u32) -> Gaussian {
    let n = side.pow(axes);
    let mut entries: Vec<_> =
        (0..n).map(|node| (node, node, 2.0 * f64::from(axes) + 0.1)).collect();
    for stride in (0..axes).map(|axis| side.pow(axis)) {
        let inner = (0..n).filter(|node| node / stride % side > 0);
        entries.extend(inner.map(|node| (node, node - stride, -1.0)));
    }
    let mean: Vec<f64> = (0..n).map(|node| 8.0 * (node as f64 / n as f64 - 0.5)).collect();
    Gaussian::from_precision(&mean, SparseMatrix::from_triplets(n, n, &entries).unwrap()).unwrap()
}

fn algebra(criterion: &mut Criterion) {
    for (name, side, axes) in [("series", 100_000, 1), ("plane", 150, 2), ("volume", 24, 3)] {
        let analysed = lattice(side, axes);
        let fresh = || lattice(side, axes);
        let sharing = || {
            let field = fresh();
            assert!(field.share_analysis(&analysed));
            field
        };
        let factorise = |field: &mut Gaussian| field.log_det_precision(&one_thread()).unwrap();
        let factorised = || {
            let mut field = sharing();
            factorise(&mut field);
            field
        };
        let invert = |field: &mut Gaussian| field.variances(&one_thread()).unwrap()[0];
        let (mut group, batch) = (criterion.benchmark_group(name), BatchSize::PerIteration);
        group.bench_function("order and factor", |b| b.iter_batched_ref(fresh, factorise, batch));
        group.bench_function("factor", |b| b.iter_batched_ref(sharing, factorise, batch));
        group.bench_function("selected inverse", |b| b.iter_batched_ref(factorised, invert, batch));
    }
}

fn sampling(criterion: &mut Criterion) {
    let (field, control) = (lattice(100, 2), one_thread());
    criterion.bench_function("64 draws", |b| b.iter(|| field.sample(64, 1, &control).unwrap()));
    for (name, estimator) in
        [("sequential", Estimator::Sequential), ("failures", Estimator::Failures)]
    {
        let sampling = Sampling::new().samples(2048).stop_below(0.9).estimator(estimator);
        criterion.bench_function(name, |b| {
            b.iter(|| field.excursion(0.0, Side::Above, 0.1, &sampling, &control).unwrap())
        });
    }

    // With few nodes, nearly all the work is the normal cdf and quantile.
    for n in [5, 300] {
        let covariance: Vec<f64> =
            (0..n * n).map(|at| if at % (n + 1) == 0 { 1.0 } else { 0.5 }).collect();
        let field = Gaussian::from_covariance(&vec![0.0; n], &covariance).unwrap();
        let (nodes, lower, upper) = (Vec::from_iter(0..n), vec![0.0; n], vec![f64::INFINITY; n]);
        let positive = Events::new(&nodes, &lower, &upper).unwrap();
        let sampling = Sampling::new().samples(16_384).estimator(Estimator::Sequential);
        criterion.bench_function(&format!("dense integral of {n}"), |b| {
            b.iter(|| field.integral(positive, &sampling, &control).unwrap())
        });
    }
}

fn contours(criterion: &mut Criterion) {
    let (side, control) = (300, one_thread());
    let vertices: Vec<_> =
        (0..side * side).map(|at| [(at % side) as f64, (at / side) as f64]).collect();
    let corners = (0..side * (side - 1)).filter(|at| at % side + 1 < side);
    let halves = |at| [[at, at + 1, at + side + 1], [at, at + side + 1, at + side]];
    let mesh =
        Mesh::planar(&vertices, &Vec::from_iter(corners.flat_map(halves)), &control).unwrap();
    let z: Vec<f64> = vertices.iter().map(|[x, y]| (x / 20.0).sin() + (y / 15.0).cos()).collect();
    criterion.bench_function("contours", |b| {
        b.iter(|| mesh.contours(&z, &[-1.0, 0.0, 1.0], &control).unwrap())
    });
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_secs(1)).measurement_time(Duration::from_secs(3));
    targets = algebra, sampling, contours
}
criterion_main!(kernels);
