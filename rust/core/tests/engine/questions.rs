//! Sets, bands and contour maps, against tables of the normal distribution and plain simulation.

use excursions::{Control, Error, Gaussian, Levels, Result, Sampling, Side};

use super::{field, laplacian, lattice};

const DRAWS: usize = 200_000;
const MEAN: [f64; 8] = [2.5, 0.3, 1.8, 4.0, 3.1, -1.0, 2.2, 0.9];
const SD: f64 = 0.6;

/// Nodes of correlation 1/2.
fn correlated() -> Gaussian {
    let entry = |at: usize| SD * SD * if at / 8 == at % 8 { 1.0 } else { 0.5 };
    Gaussian::from_covariance(&MEAN, &Vec::from_iter((0..64).map(entry))).unwrap()
}

/// Compares an estimate with the mean of a `score` in [0, 1] over draws of `correlated`, which are
/// made without the crate.
#[track_caller]
fn assert_simulated(value: f64, error: f64, score: impl Fn(&[f64; 8]) -> f64) {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut normal =
        || (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
    let draw = |_| {
        let shared = normal();
        score(&MEAN.map(|mean| mean + SD * 0.5_f64.sqrt() * (shared + normal())))
    };
    let expected = (0..DRAWS).map(draw).sum::<f64>() / DRAWS as f64;
    let error = error.hypot((expected * (1.0 - expected) / DRAWS as f64).sqrt());
    assert!((value - expected).abs() < 4.0 * error, "{value} is not {expected} +- {error}");
}

fn blamed<T: std::fmt::Debug>(result: Result<T>) -> &'static str {
    match result {
        Err(Error::Invalid { argument, .. }) => argument,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_set_in_a_subset_holds_as_often_as_it_says() {
    let levels = [1.0, f64::NAN, 0.7, 2.0, 3.0, -9.0, 0.5, 0.0];
    let subset = Some(&[6, 0, 2, 3, 4, 2][..]);
    let found = correlated()
        .excursion_with(&levels, subset, Side::Above, 0.1, &Sampling::new(), &Control::new())
        .unwrap();
    assert_eq!(found.order, [3, 6, 0, 2, 4]);
    assert_eq!(found.set, [true, false, true, true, false, false, true, false]);
    assert!(found.function[5].is_nan() && found.samples > 0);
    assert_simulated(found.coverage, found.coverage_error, |x| {
        [0, 2, 3, 6].iter().all(|&node| x[node] > levels[node]).into()
    });
}

#[test]
fn the_tolerance_follows_alpha_unless_it_was_set() {
    let mean = Vec::from_iter((0..400).map(|node| 1.0 + f64::from(node) / 200.0));
    let field = field(&mean, &laplacian(400, &lattice(&[20, 20]).1, 0.5));
    let run = |alpha, sampling: Sampling| {
        field.excursion(0.0, Side::Above, alpha, &sampling, &Control::new()).unwrap()
    };
    let (unset, loose) = (Sampling::new(), Sampling::new().tolerance(1e-3));
    assert_eq!(run(0.2, unset), run(0.2, loose));
    let (default, set) = (run(0.03125, unset), run(0.03125, unset.tolerance(3.125e-4)));
    assert!(default.coverage_error <= 3.125e-4);
    // Only a tolerance that was set binds the far end too.
    let largest = |errors: &[f64]| errors.iter().copied().fold(0.0, f64::max);
    assert!(largest(&set.errors) <= 5.0 * 3.125e-4);
    assert!((5.0 * 3.125e-4..=0.005).contains(&largest(&default.errors)));
}

#[test]
fn a_band_on_independent_nodes_is_sidaks() {
    let field = Gaussian::from_variances(&[1.0, 5.0, 0.0, 0.0], &[4.0, 0.0, 1.0, 1.0]).unwrap();
    let band =
        |subset, alpha| field.band(subset, alpha, &Sampling::new(), &Control::new()).unwrap();
    let all = band(None, 0.05);
    assert!((all.pointwise_alpha / (1.0 - 0.95_f64.cbrt()) - 1.0).abs() < 1e-3);
    assert_eq!((all.lower[1], all.upper[1]), (5.0, 5.0));

    let one = band(Some(&[0, 1]), 0.05);
    assert!((one.upper[0] - (1.0 + 2.0 * 1.959_963_984_540_054)).abs() < 1e-12);
    assert!(one.pointwise_alpha == 0.05 && one.lower[2].is_nan());
    assert_eq!(band(Some(&[]), 0.05).coverage, 1.0);
    assert!((band(None, 1.0).upper[0] - 1.0).abs() < 1e-12);
    assert!((band(None, 1e-30).pointwise_alpha * 3e30 - 1.0).abs() < 1e-9);
}

#[test]
fn a_band_holds_as_often_as_it_says() {
    for alpha in [0.01, 0.1, 0.6] {
        let band = correlated().band(None, alpha, &Sampling::new(), &Control::new()).unwrap();
        assert!(band.converged && band.coverage_error <= 1.5 * (alpha / 100.0).min(1e-3));
        assert_simulated(1.0 - alpha, band.coverage_error, |x| {
            (0..8).all(|node| band.lower[node] < x[node] && x[node] < band.upper[node]).into()
        });
    }
}

#[test]
fn the_measures_of_a_map_follow_their_definitions() {
    let (sampling, control) = (Sampling::new(), Control::new());
    let map = correlated().contour_map(Levels::Even(4), None, &control).unwrap();
    assert_eq!(map.levels(), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(map.midlevels(), [-0.5, 0.5, 1.5, 2.5, 3.5]);
    let sets = [3, 1, 2, 4, 4, 0, 3, 1];
    assert_eq!(map.level_sets(), sets.map(Some));

    let set_of = |x: f64| (x.floor() + 1.0).clamp(0.0, 4.0) as usize;
    let p1 = map.p1(&sampling, &control).unwrap();
    assert_simulated(p1.value, p1.error, |x| {
        (0..8).all(|node| set_of(x[node]).abs_diff(sets[node]) <= 1).into()
    });
    let p2 = map.p2(&sampling, &control).unwrap();
    assert_simulated(p2.value, p2.error, |x| {
        let is_near =
            |node: usize| (x[node].clamp(-0.5, 3.5) - (sets[node] as f64 - 0.5)).abs() < 1.0;
        (0..8).all(is_near).into()
    });

    // The nodes lie 2, 0.5 (from two levels) and 0.1 inside their level sets.
    let map =
        correlated().contour_map(Levels::Given(&[2.0, 3.0, 1.0, 2.0]), Some(&[0, 4, 5]), &control);
    let p0 = map.unwrap().p0(&sampling, &control).unwrap();
    assert_simulated(p0.value, p0.error, |x| {
        let holds = [x[5] < 1.0, 2.0 < x[0] && x[0] < 3.0, x[4] > 3.0];
        holds.iter().take_while(|&&holds| holds).count() as f64 / 3.0
    });
}

#[test]
fn bad_arguments_are_named() {
    let (field, sampling, control) = (correlated(), Sampling::new(), Control::new());
    let set = |levels, subset| {
        field.excursion_with(levels, subset, Side::Below, 0.1, &sampling, &control)
    };
    assert_eq!(blamed(set(&[0.0; 7], None)), "levels");
    assert_eq!(blamed(set(&[f64::NAN; 8], Some(&[1]))), "levels");
    assert_eq!(blamed(set(&[0.0; 8], Some(&[8]))), "subset");
    assert_eq!(set(&[0.0; 8], Some(&[])).unwrap().coverage, 1.0);
    for alpha in [0.0, 1.1, f64::NAN] {
        assert_eq!(blamed(field.band(None, alpha, &sampling, &control)), "alpha");
    }
    assert_eq!(blamed(field.band(None, 1.0, &sampling.tolerance(0.0), &control)), "tolerance");
    for levels in
        [Levels::Even(0), Levels::Even(100_001), Levels::Given(&[]), Levels::Given(&[f64::NAN])]
    {
        assert_eq!(blamed(field.contour_map(levels, None, &control)), "levels");
    }
    assert!(field.contour_map(Levels::Even(100_000), None, &control).is_ok());
    assert_eq!(blamed(field.contour_map(Levels::Even(2), Some(&[3]), &control)), "levels");
    assert_eq!(blamed(field.contour_map(Levels::Even(2), Some(&[]), &control)), "subset");
}
