use super::*;

/// Runs `test` on `f32` values that are stored draw by draw.
fn with_draws<T>(values: &[f32], nodes: usize, test: impl FnOnce(Draws) -> T) -> T {
    let draws: Vec<_> = (0..values.len() / nodes).map(|draw| 4 * draw * nodes).collect();
    let nodes: Vec<_> = (0..nodes).map(|node| 4 * node).collect();
    test(Draws::new(bytemuck::cast_slice(values), Element::F32, &draws, &nodes).unwrap())
}

#[test]
fn offsets_outside_the_buffer_are_refused() {
    assert!(Draws::new(&[0; 16], Element::F64, &[0, 8], &[0]).is_ok());
    assert!(Draws::new(&[0; 16], Element::F64, &[0, 8], &[1]).is_err());
    assert!(Draws::new(&[0; 16], Element::F64, &[usize::MAX], &[9]).is_err());
    assert!(Draws::new(&[0; 16], Element::F64, &[], &[0]).is_err());
}

#[test]
fn the_median_of_an_even_count_is_a_midpoint() {
    let quantiles = with_draws(&[4.0, 1.0, 3.0, 2.0], 1, |draws| {
        draws.quantiles(&[0.5, 0.0, 0.3, 1.0], &[1.0; 4], &Control::new()).unwrap()
    });
    assert_eq!(quantiles, [2.5, 1.0, 2.0, 4.0]);
}

#[test]
fn a_value_on_a_limit_fails() {
    let control = Control::new();
    let bits = with_draws(&[0.0, 1.0, 1.0, 2.0, 1.0, 1.0], 2, |draws| {
        draws.failures(&[0.0; 2], &[2.0; 2], &[0, 1, 2], &control).unwrap()
    });
    assert_eq!(bits, [0b001, 0b010]);
    let first = FailureBits::new(&bits, 3).unwrap().first_failures(&[1, 0], &control).unwrap();
    assert_eq!(first, [1, 0, 2]);
}

#[test]
fn no_values_make_a_pass_panic() {
    let mut rng = fastrand::Rng::with_seed(1);
    let odd = [f32::NAN, -f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 0.0, -0.0, f32::MAX, 1.0];
    let control = Control::new();
    for _ in 0..300 {
        let (count, nodes) = (rng.usize(3..300), rng.usize(1..5));
        let mut value =
            || if rng.bool() { odd[rng.usize(..8)] } else { f32::from_bits(rng.u32(..)) };
        let values: Vec<_> = (0..count * nodes).map(|_| value()).collect();
        let numbers: Vec<_> = (0..count.max(nodes)).map(|_| f64::from(value())).collect();
        let (weights, limits) = (&numbers[..count], &numbers[..nodes]);
        let labels: Vec<_> = (0..count).map(|draw| draw % 3).collect();
        let slots: Vec<_> = (0..count).collect();
        let folds = Folds::new(weights, &labels).unwrap();
        with_draws(&values, nodes, |draws| {
            assert_eq!(draws.sums(limits, folds, &control).unwrap().len(), 7 * nodes);
            assert_eq!(draws.distances(limits, limits, 1, &control).unwrap().len(), count);
            assert_eq!(draws.quantiles(limits, weights, &control).unwrap().len(), nodes * nodes);
            assert_eq!(draws.depths(limits[0], folds, &control).unwrap().len(), 4 * count);
            let bits = draws.failures(limits, limits, &slots, &control).unwrap();
            let tally = FailureBits::new(&bits, count).unwrap().tally(folds, &control).unwrap();
            assert_eq!(tally.len(), 3 * nodes);
        });
    }
}
