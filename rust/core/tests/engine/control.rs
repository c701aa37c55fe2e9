use std::time::Duration;

use excursions::{
    CancelToken, Control, Error, Excursion, Gaussian, Integral, Sampling, Side, SparseMatrix,
};

use super::lattice_field;

#[test]
fn public_types_cross_threads() {
    fn shared<T: Send + Sync + Clone>() {}
    shared::<(Gaussian, SparseMatrix, Control, CancelToken, Sampling, Excursion, Integral, Error)>(
    );
}

#[test]
fn a_stopped_call_leaves_the_field_usable() {
    let (field, token) = (lattice_field(&[60, 60], 0.5), CancelToken::new());
    let endless = Sampling::new().samples(usize::MAX / 2);
    let run = |sampling: &Sampling, control: Control| {
        field.excursion(0.0, Side::Above, 0.1, sampling, &control)
    };
    assert_eq!(run(&endless, Control::new().timeout(Duration::ZERO)), Err(Error::TimedOut));
    assert_eq!(
        run(&endless, Control::new().observe(|progress| progress.phase != "sampling")),
        Err(Error::Cancelled)
    );
    std::thread::scope(|scope| {
        scope.spawn(|| token.cancel());
        assert_eq!(run(&endless, Control::new().cancel(&token)), Err(Error::Cancelled));
    });
    let fresh = lattice_field(&[60, 60], 0.5).excursion(
        0.0,
        Side::Above,
        0.1,
        &Sampling::new(),
        &Control::new(),
    );
    assert_eq!(run(&Sampling::new(), Control::new()).unwrap(), fresh.unwrap());
}

#[test]
fn a_factor_past_the_memory_limit_is_refused_with_its_size() {
    let field = lattice_field(&[25, 25, 25], 0.5);
    match field.variances(&Control::new().memory_limit(6_000_000)) {
        Err(Error::MemoryLimit { what, needed, limit: 6_000_000 }) => {
            assert!(what.contains("factor") && needed > 10_000_000)
        }
        other => panic!("{other:?}"),
    }
    assert!(field.variances(&Control::new()).is_ok());
}
