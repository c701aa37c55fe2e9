//! Batches, Student's t and truncated draws, against closed forms.

use std::f64::consts::PI;

use excursions::{Batch, Control, Error, Events, Gaussian, Sampling, Side, StudentT};

const INF: f64 = f64::INFINITY;

fn equicorrelated(n: usize, correlation: f64) -> Vec<f64> {
    (0..n * n).map(|at| if at / n == at % n { 1.0 } else { correlation }).collect()
}

#[test]
fn orthants_of_three_nodes_have_their_values_and_slopes() {
    let correlations = [-0.3, 0.2, 0.7];
    let covariances = correlations.map(|correlation| equicorrelated(3, correlation)).concat();
    let batch = Batch::new(3, &[0.0; 3], &[INF; 3], &covariances).df(&[INF, 1.0, 6.0]);
    let sampling = Sampling::new().samples(1 << 14);
    let found = batch.gradient(true).integrals(&sampling, &Control::new()).unwrap();
    let gradients = found.gradients.unwrap();
    for (at, correlation) in correlations.into_iter().enumerate() {
        let p = 0.125 + 0.75 * f64::asin(correlation) / PI;
        assert!((found.log_p[at] - p.ln()).abs() < 4.5 * found.log_error[at] + 1e-9);
        let slope = (8.0 * PI * p * (1.0 - correlation * correlation).sqrt()).recip();
        assert!((gradients.covariance[9 * at + 1] / slope - 1.0).abs() < 1e-3);
    }
    assert_eq!(gradients.upper, [0.0; 9]);
}

#[test]
fn a_bad_batch_names_the_argument_or_the_member() {
    let run = |batch: Batch| batch.integrals(&Sampling::new(), &Control::new());
    let blamed = |batch: Batch| match run(batch) {
        Err(Error::Invalid { argument, .. }) => (None, argument),
        Err(Error::Member { index, error }) => match *error {
            Error::Invalid { argument, .. } => (Some(index), argument),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    };
    let three = [0.0, 0.5, -0.5].map(|correlation| equicorrelated(2, correlation)).concat();
    let good = Batch::new(2, &[0.0; 2], &[1.0; 2], &three);
    assert_eq!(blamed(Batch::new(0, &[], &[], &[])), (None, "nodes"));
    assert_eq!(blamed(Batch::new(usize::MAX, &[], &[], &[])), (None, "nodes"));
    assert_eq!(blamed(Batch::new(2, &[0.0; 2], &[1.0; 2], &three[1..])), (None, "covariance"));
    assert_eq!(blamed(good.mean(&[0.0; 4])), (None, "mean"));
    assert_eq!(blamed(good.mean(&[])), (None, "mean"));
    assert_eq!(blamed(good.df(&[1.0, 1.0, 0.0])), (Some(2), "df"));
    assert_eq!(blamed(good.order(&[0, 1, 1, 1, 1, 0])), (Some(1), "order"));
    assert_eq!(blamed(good.order(&[0, 2])), (Some(0), "order"));
    assert!(run(Batch::new(2, &[0.0; 2], &[1.0; 2], &[])).unwrap().log_p.is_empty());
}

/// Two uncorrelated nodes with df = 1 both lie within k with the probability of a solid angle.
#[test]
fn students_t_gives_the_band_and_the_set_of_a_cauchy_pair() {
    let gaussian = Gaussian::from_variances(&[30.0, 0.0], &[1.0, 1.0]).unwrap();
    let (cauchy, control) = (StudentT::new(&gaussian, 1.0).unwrap(), Control::new());
    let band = cauchy.band(None, 0.2, &Sampling::new(), &control).unwrap();
    let square = band.upper[1].powi(2);
    assert!((2.0 / PI * (square / (1.0 + square)).asin() - 0.8).abs() < 4.5e-3);

    let above = cauchy.excursion(0.0, Side::Above, 0.1, &Sampling::new(), &control).unwrap();
    let first = 0.5 + 30_f64.atan() / PI;
    assert_eq!(above.set, [true, false]);
    assert!((above.function[0] - first).abs() < 4.5e-3);
    assert!((above.function[1] - 0.5 * first).abs() < 4.5 * 5e-3);
    assert!(StudentT::new(&gaussian, f64::NAN).is_err());
}

#[test]
fn draws_in_an_orthant_have_its_mean() {
    let (correlation, count) = (0.6, 20_000);
    let field = Gaussian::from_covariance(&[0.0; 2], &equicorrelated(2, correlation)).unwrap();
    let positive = Events::new(&[0, 1], &[0.0; 2], &[INF; 2]).unwrap();
    let draws = field.sample_truncated(positive, count, 1, &Control::new()).unwrap();
    let p = 0.25 + correlation.asin() / (2.0 * PI);
    let expected = (1.0 + correlation) / (2.0 * p * (2.0 * PI).sqrt());
    let mean = draws.iter().sum::<f64>() / draws.len() as f64;
    // Truncation leaves a variance under 1.
    assert!((mean - expected).abs() < 4.5 / (count as f64).sqrt());
    assert!(draws.iter().all(|&value| value >= 0.0));
}
