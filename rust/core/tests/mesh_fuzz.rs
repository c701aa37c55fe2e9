//! Seeded random input to the mesh entry points: garbage gets an answer or an error, and awkward
//! but legal meshes get polygons that tile them.

use std::time::Duration;

use excursions::mesh::{Contours, Interpolant, Interpolation, Location, Mesh, Region, Sets};
use excursions::{CancelToken, Control, Error, Result};
use fastrand::Rng;

const INTERPOLATIONS: [Interpolation; 3] =
    [Interpolation::Log, Interpolation::Linear, Interpolation::Step];

/// `EXCURSIONS_FUZZ_CASES` asks for a longer run.
fn seeds() -> impl Iterator<Item = (u64, Rng)> {
    let cases = std::env::var("EXCURSIONS_FUZZ_CASES").ok().and_then(|cases| cases.parse().ok());
    (0..cases.unwrap_or(3000)).map(|seed| (seed, Rng::with_seed(seed)))
}

fn many<T>(count: usize, item: impl FnMut() -> T) -> Vec<T> {
    std::iter::repeat_with(item).take(count).collect()
}

fn number(rng: &mut Rng, wild: bool) -> f64 {
    let odd = [f64::NAN, f64::INFINITY, f64::MIN, f64::MAX, 5e-324, -0.0, 1e59, 1e-200, 5e6];
    match rng.u8(..20) {
        0 if wild => odd[rng.usize(..odd.len())],
        0..10 => f64::from(rng.u8(..5)) / 4.0,
        _ => rng.f64(),
    }
}

fn answer<T>(result: Result<T>) -> Option<T> {
    assert!(matches!(result, Ok(_) | Err(Error::Invalid { .. })), "{:?}", result.err());
    result.ok()
}

fn garbage<const D: usize>(
    rng: &mut Rng,
    build: impl Fn(&[[f64; D]], &[[usize; 3]], &Control) -> Result<Mesh>,
) -> Option<()> {
    let control = Control::new().timeout(Duration::from_secs(60));
    let (count, wild) = (rng.usize(..16), rng.bool());
    let vertices = many(count, || [(); D].map(|()| number(rng, wild)));
    let triangles = many(rng.usize(..10), || {
        [(); 3].map(|()| if rng.u8(..200) == 0 { usize::MAX } else { rng.usize(..count.max(1)) })
    });
    let mesh = answer(build(&vertices, &triangles, &control))?;
    let values = many(count + usize::from(rng.u8(..30) == 0), || number(rng, wild));
    let mut levels = many(rng.usize(..4), || number(rng, wild));
    levels.sort_by(f64::total_cmp);
    if let Some(map) = answer(mesh.contours(&values, &levels, &control)) {
        assert!(map.bands.iter().all(|band| band.area() >= 0.0 && band.area().is_finite()));
    }
    let points = many(8, || [(); D].map(|()| number(rng, wild)));
    for at in answer(mesh.locate(&points, &control)).into_iter().flatten().flatten() {
        assert!((at.weights.iter().sum::<f64>() - 1.0).abs() < 1e-12);
    }
    assert!(mesh.locate(&[[0.0; 4]], &control).is_err());
    let groups = many(count, || rng.u16(..4).checked_sub(1).map(|group| group / 2));
    let function = answer(Interpolant::new(&mesh, &values, INTERPOLATIONS[rng.usize(..3)]))?;
    let function = answer(function.groups(&groups))?;
    assert!((0.0..=1.0).contains(&function.mean(&control).unwrap()));
    answer(function.sets(number(rng, wild), &control));
    let found = answer(function.at(&points, &control))?;
    assert!(found.iter().flatten().all(|value| (0.0..=1.0).contains(value)));
    Some(())
}

#[test]
fn garbage_gets_an_answer_or_an_error() {
    let answered = seeds().flat_map(|(_, mut rng)| {
        [garbage(&mut rng, Mesh::planar), garbage(&mut rng, Mesh::surface)]
    });
    assert!(answered.flatten().count() > seeds().count() / 4);
}

/// A grid with holes and triangles of no area, turned and moved far from the origin.
fn awkward(rng: &mut Rng) -> (Vec<[f64; 2]>, Vec<[usize; 3]>) {
    let side = rng.usize(2..7);
    let mut vertices: Vec<_> =
        (0..side * side).map(|k| [(k % side) as f64, (k / side) as f64]).collect();
    let cells = (0..side * (side - 1)).filter(|k| k % side < side - 1);
    let halves = cells.flat_map(|k| [[k, k + 1, k + side + 1], [k, k + side, k + side + 1]]);
    let mut triangles: Vec<_> = halves.filter(|t| t[0] == 0 || rng.u8(..5) > 0).collect();
    for _ in 0..rng.usize(..20) {
        let mut corners = triangles.swap_remove(rng.usize(..triangles.len()));
        rng.shuffle(&mut corners);
        let ([a, b, c], t, new) = (corners, number(rng, false), vertices.len());
        vertices.push([0, 1].map(|k| vertices[a][k] + t * (vertices[b][k] - vertices[a][k])));
        triangles.extend([[a, b, new], [b, c, new], [c, a, new]]);
    }
    let (sin, cos) = if rng.bool() { rng.f64().sin_cos() } else { (0.0, 1.0) };
    let offset = [0.0, 1e3, 5e6][rng.usize(..3)];
    let place = |&[x, y]: &[f64; 2]| [offset + cos * x - sin * y, offset + sin * x + cos * y];
    (vertices.iter().map(place).collect(), triangles)
}

/// The shoelace area, after checking that each ring is closed and runs the right way.
fn enclosed(region: &Region) -> f64 {
    let area = |ring: &[[f64; 2]]| {
        assert!(ring.len() >= 4 && ring.first() == ring.last());
        let strips = ring
            .windows(2)
            .map(|p| (p[1][1] - p[0][1]) * ((p[0][0] - ring[0][0]) + (p[1][0] - ring[0][0])));
        strips.sum::<f64>() / 2.0
    };
    let polygons = region.polygons().unwrap();
    assert!(polygons.iter().all(|p| area(p.shell()) > -1e-12));
    assert!(polygons.iter().flat_map(|p| p.holes()).all(|hole| area(hole) < 1e-12));
    polygons.iter().flat_map(|polygon| polygon.rings()).map(area).sum()
}

#[test]
fn polygons_have_the_areas_that_the_triangles_add_up_to() {
    let control = Control::new();
    for (seed, mut rng) in seeds() {
        let (vertices, triangles) = awkward(&mut rng);
        let plane = Mesh::planar(&vertices, &triangles, &control).unwrap();
        let lifted: Vec<_> = vertices.iter().map(|&[x, y]| [x, 1.0, y]).collect();
        let surface = Mesh::surface(&lifted, &triangles, &control).unwrap();
        let nudge = [0.0, 1e-16, 1e-13, 1e-9][rng.usize(..4)];
        let values =
            many(vertices.len(), || (number(&mut rng, false) - nudge * rng.f64()).max(0.0));
        let groups = many(vertices.len(), || Some(rng.u16(..8) / 6));
        let interpolation = INTERPOLATIONS[rng.usize(..3)];
        let regions = |mesh| {
            let function = Interpolant::new(mesh, &values, interpolation).unwrap();
            let sets = function.groups(&groups).unwrap().sets(0.5, &control).unwrap();
            let map = mesh.contours(&values, &[0.25, 0.5, 0.5 + 1e-14, 1.0], &control).unwrap();
            [map.bands, sets.by_group, vec![sets.union, sets.credible]].concat()
        };
        for (traced, summed) in regions(&plane).iter().zip(regions(&surface)) {
            assert!((enclosed(traced) - summed.area()).abs() < 1e-6, "seed {seed}");
            assert!((traced.area() - summed.area()).abs() < 1e-6, "seed {seed}");
        }
    }
}

#[test]
fn a_heap_of_unrelated_triangles_is_refused() {
    let (mut rng, control) = (Rng::with_seed(0), Control::new());
    let vertices = many(30_000, || [rng.f64(), rng.f64()]);
    let triangles: Vec<_> = (0..10_000).map(|k| [3 * k, 3 * k + 1, 3 * k + 2]).collect();
    let mesh = Mesh::planar(&vertices, &triangles, &control).unwrap();
    let error = mesh.contours(&vec![0.0; 30_000], &[], &control).unwrap_err();
    assert!(error.to_string().contains("overlap"));
}

#[test]
fn a_cancel_or_a_memory_limit_stops_the_tracing() {
    let corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
    let mesh = Mesh::planar(&corners, &[[0, 1, 2]], &Control::new()).unwrap();
    let levels: Vec<_> = (1..100_000).map(f64::from).collect();
    let trace = |control| mesh.contours(&[0.0, 1e5, 0.0], &levels, &control).unwrap_err();
    assert!(matches!(trace(Control::new().memory_limit(1 << 20)), Error::MemoryLimit { .. }));
    let token = CancelToken::new();
    token.cancel();
    assert_eq!(trace(Control::new().cancel(&token)), Error::Cancelled);
}

#[test]
fn the_types_can_be_shared_between_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<(Mesh, Interpolant<'_>, Contours, Sets, Location)>();
}
