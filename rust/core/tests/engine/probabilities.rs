use excursions::{Control, Deciding, Estimator, Events, Gaussian, Sampling, Side};

use super::{field, laplacian, lattice, lattice_field};

const ESTIMATORS: [Estimator; 3] = [Estimator::Auto, Estimator::Sequential, Estimator::Failures];

/// n standard normal steps from 0.
fn random_walk(n: usize) -> Gaussian {
    let mut entries = laplacian(n, &lattice(&[n]).1, 0.0);
    entries.push((0, 0, 1.0));
    field(&vec![0.0; n], &entries)
}

#[test]
fn a_random_walk_stays_positive_as_sparre_andersen_says() {
    let n = 400;
    let (nodes, lower, upper): (Vec<usize>, _, _) =
        ((0..n).collect(), vec![0.0; n], vec![f64::INFINITY; n]);
    let (walk, events) = (random_walk(n), Events::new(&nodes, &lower, &upper).unwrap());
    for estimator in ESTIMATORS {
        let sampling = Sampling::new().estimator(estimator);
        let running =
            walk.running(events, Deciding::Level(0.1), &sampling, &Control::new()).unwrap();
        let mut exact = 1.0;
        for (k, (value, error)) in (1..).zip(running.values.iter().zip(&running.errors)) {
            exact *= 1.0 - 0.5 / f64::from(k);
            assert!(
                (value - exact).abs() <= 4.5 * error + 1e-12 && *error <= 5e-3,
                "{estimator:?} {k}"
            );
        }
        let integral =
            walk.integral(events, &sampling.relative_tolerance(0.01), &Control::new()).unwrap();
        assert!((integral.p - exact).abs() < 4.0 * integral.error && integral.log_error <= 0.01);
    }
}

#[test]
fn one_seed_gives_the_same_bits_on_any_threads() {
    let field = lattice_field(&[40, 40], 0.5);
    for estimator in ESTIMATORS {
        let sampling = Sampling::new().estimator(estimator).seed(5).tolerance(2e-3);
        let run = |threads| {
            field
                .excursion(0.0, Side::Either, 0.1, &sampling, &Control::new().threads(threads))
                .unwrap()
        };
        assert_eq!(run(1), run(2));
        assert_eq!(run(1), run(5));
    }
}

#[test]
fn a_set_holds_in_plain_draws_as_often_as_it_says() {
    let (field, control) = (lattice_field(&[30, 30], 0.3), Control::new());
    let draws = field.sample(20_000, 1, &control).unwrap();
    for (estimator, alpha) in ESTIMATORS
        .into_iter()
        .flat_map(|estimator| [0.01, 0.1, 0.5].map(|alpha| (estimator, alpha)))
    {
        let sampling =
            Sampling::new().estimator(estimator).tolerance(alpha / 100.0).stop_below(1.0 - alpha);
        let result = field.excursion(0.0, Side::Above, alpha, &sampling, &control).unwrap();
        let members: Vec<usize> = (0..900).filter(|&node| result.set[node]).collect();
        let claimed = members.iter().map(|&node| result.function[node]).fold(1.0, f64::min);
        let held =
            draws.chunks(900).filter(|draw| members.iter().all(|&node| draw[node] > 0.0)).count();
        let error = (alpha * (1.0 - alpha) / 20_000.0).sqrt().hypot(alpha / 100.0);
        assert!((held as f64 / 20_000.0 - claimed).abs() < 4.0 * error, "{estimator:?} {alpha}");
        assert!(claimed >= 1.0 - alpha && claimed < 1.0 - 0.8 * alpha);
    }
}
