//! Seeded fuzzing of the matrix entry points. `FUZZ_CASES` sets how many cases to run.

use std::time::Duration;

use excursions::{
    Control, Deciding, Error, Estimator, Events, Gaussian, Result, Sampling, Side, SparseMatrix,
};
use fastrand::Rng;

const ODD: [f64; 12] =
    [0.0, -0.0, 1.0, -1.0, 1e-300, 5e-324, 1e300, -1e300, 1e-30, 1e30, f64::INFINITY, f64::NAN];

struct Case {
    rng: Rng,
    /// The share of numbers that are odd ones.
    oddness: f64,
}

impl Case {
    fn number(&mut self) -> f64 {
        match self.rng.f64() {
            draw if draw < self.oddness => ODD[self.rng.usize(..ODD.len())],
            draw if draw < 0.3 => f64::from(self.rng.i8(-2..3)),
            _ => 6.0 * self.rng.f64() - 3.0,
        }
    }

    fn numbers(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.number()).collect()
    }

    fn matrix(&mut self, rows: usize, columns: usize) -> Result<SparseMatrix> {
        let (mut starts, mut indices) = (vec![0_i64], Vec::new());
        for _ in 0..rows {
            indices
                .extend((0..self.rng.usize(..4)).map(|_| self.rng.i64(0..columns.max(1) as i64)));
            starts.push(indices.len() as i64);
        }
        let values = self.numbers(indices.len());
        for index in starts.iter_mut().chain(&mut indices) {
            if self.rng.f64() < self.oddness / 10.0 {
                *index = [-1, i64::MAX, 7, 1 << 32][self.rng.usize(..4)];
            }
        }
        SparseMatrix::from_rows(columns, &starts, &indices, &values)
    }

    /// A sum of outer products, so mostly semidefinite and often singular.
    fn field(&mut self) -> Result<Gaussian> {
        let n = if self.rng.u8(..20) == 0 { self.rng.usize(..60) } else { self.rng.usize(..9) };
        let mut entries = Vec::new();
        for _ in 0..self.rng.usize(..=3 * n) {
            let vector: Vec<_> =
                (0..self.rng.usize(1..4)).map(|_| (self.rng.usize(..n), self.number())).collect();
            entries
                .extend(vector.iter().flat_map(|a| vector.iter().map(|b| (a.0, b.0, a.1 * b.1))));
        }
        let (ridge, mean) = (self.number().max(0.0), self.numbers(n));
        entries.extend((0..n).map(|node| (node, node, ridge)));
        let mut field = match self.rng.u8(..9) {
            0 => Gaussian::from_precision(&mean, self.matrix(n, n)?)?,
            1..5 => Gaussian::from_precision(&mean, SparseMatrix::from_triplets(n, n, &entries)?)?,
            _ => {
                let mut dense = vec![0.0; n * n];
                entries.iter().for_each(|&(i, j, value)| dense[i * n + j] += value);
                Gaussian::from_covariance(&mean, &dense)?
            }
        };
        for _ in 0..self.rng.usize(..3) {
            let constrains = self.rng.bool();
            let rows = self.rng.usize(..if constrains { 3 } else { 14 });
            let (matrix, values) = (self.matrix(rows, field.size())?, self.numbers(rows));
            field = if constrains {
                field.constrain(&matrix, &values)?
            } else {
                field.project(&matrix, &values)?
            };
        }
        Ok(field)
    }

    fn run(&mut self) -> Result<()> {
        let (field, control) = (self.field()?, Control::new().timeout(Duration::from_secs(60)));
        assert!(
            field
                .variances(&control)?
                .iter()
                .all(|variance| (0.0..f64::INFINITY).contains(variance))
        );
        assert!(field.sample(3, 0, &control)?.iter().all(|value| !value.is_nan()));
        let estimator =
            [Estimator::Auto, Estimator::Sequential, Estimator::Failures][self.rng.usize(..3)];
        let mut sampling =
            Sampling::new().tolerance(0.01).estimator(estimator).seed(self.rng.u64(..));
        if self.rng.u8(..4) == 0 {
            sampling = sampling.samples(self.rng.usize(1..600));
        }
        let is_probability = |value: &f64| (0.0..=1.0).contains(value);
        let alpha = [1.0, 0.5, 0.1, 1e-3][self.rng.usize(..4)];
        let set = field.excursion(self.number(), Side::Either, alpha, &sampling, &control)?;
        assert!(
            set.converged && set.function.iter().chain(&set.errors).all(is_probability),
            "{set:?}"
        );

        let count = self.rng.usize(..=2 * field.size());
        let nodes: Vec<usize> = (0..count).map(|_| self.rng.usize(..field.size())).collect();
        let lower: Vec<f64> = (0..count)
            .map(|_| if self.rng.bool() { f64::NEG_INFINITY } else { self.number() - 2.0 })
            .collect();
        let upper: Vec<f64> =
            lower.iter().map(|lower| lower.max(-1.0) + 3.0 * self.number().abs()).collect();
        let (events, sampling) = (
            Events::new(&nodes, &lower, &upper)?,
            sampling.stop_below([0.0, 0.0, 0.3, 1.0][self.rng.usize(..4)]),
        );
        let deciding = if self.rng.bool() {
            Deciding::Level(self.rng.f64())
        } else {
            Deciding::Position(self.rng.usize(..=count))
        };
        let running = field.running(events, deciding, &sampling, &control)?;
        assert!(running.values.iter().chain(&running.errors).all(is_probability), "{running:?}");
        assert!(running.values.is_sorted_by(|a, b| a >= b), "{running:?}");
        let integral = field.integral(events, &sampling, &control)?;
        assert!(
            is_probability(&integral.p)
                && integral.error >= 0.0
                && integral.log_p <= 0.0
                && integral.log_error >= 0.0,
            "{integral:?}"
        );
        // Two routes to one number. Odd scales leave limits within rounding of constants.
        if self.oddness == 0.0 && !integral.stopped && running.values.len() == count && count > 0 {
            let (value, error) =
                (running.values[count - 1], running.errors[count - 1].hypot(integral.error));
            assert!(
                (value - integral.p).abs() < 8.0 * error + 0.02,
                "{value} {error} {integral:?}"
            );
        }
        Ok(())
    }
}

#[test]
fn no_matrix_panics_hangs_or_gives_nan() {
    let cases = std::env::var("FUZZ_CASES").map_or(4000, |cases| cases.parse().unwrap());
    let (mut answered, mut failed) = (0, Vec::new());
    for seed in 0..cases {
        let mut case =
            Case { rng: Rng::with_seed(seed), oddness: [0.0, 0.0, 0.02, 0.2][seed as usize % 4] };
        match std::panic::catch_unwind(move || case.run()) {
            Ok(Ok(())) => answered += 1,
            Ok(Err(Error::TimedOut)) | Err(_) => failed.push(seed),
            Ok(Err(_)) => {}
        }
    }
    assert!(failed.is_empty(), "seeds {failed:?} failed");
    assert!(answered > cases / 5, "only {answered} cases got as far as an answer");
}
