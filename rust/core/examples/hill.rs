//! Where is an uncertain hill surely above sea level? From a sparse precision to a polygon.
//!
//! Run it with `cargo run --release --example hill`.

use excursions::mesh::{Interpolant, Interpolation, Mesh};
use excursions::{Control, Events, Gaussian, Result, Sampling, Side, SparseMatrix};

/// The nodes along each side of the square grid.
const SIDE: usize = 21;
const ALPHA: f64 = 0.1;

/// Ties each node to its neighbours. The lower triangle is enough.
fn precision() -> Result<SparseMatrix> {
    let mut entries = Vec::new();
    for node in 0..SIDE * SIDE {
        entries.push((node, node, 42.0));
        if node % SIDE > 0 {
            entries.push((node, node - 1, -10.0));
        }
        if node >= SIDE {
            entries.push((node, node - SIDE, -10.0));
        }
    }
    SparseMatrix::from_triplets(SIDE * SIDE, SIDE * SIDE, &entries)
}

/// Two for each cell of the grid.
fn triangles() -> Vec<[usize; 3]> {
    (0..SIDE * (SIDE - 1))
        .filter(|node| node % SIDE < SIDE - 1)
        .flat_map(|node| [[node, node + 1, node + SIDE], [node + 1, node + SIDE + 1, node + SIDE]])
        .collect()
}

fn main() -> Result<()> {
    let position = |step: usize| 2.0 * step as f64 / (SIDE - 1) as f64 - 1.0;
    let vertices: Vec<[f64; 2]> =
        (0..SIDE * SIDE).map(|node| [position(node % SIDE), position(node / SIDE)]).collect();
    let heights: Vec<f64> = vertices.iter().map(|[x, y]| 1.5 - 2.0 * (x * x + y * y)).collect();
    let field = Gaussian::from_precision(&heights, precision()?)?;
    let (sampling, control) = (Sampling::new().seed(1), Control::new());

    let variances = field.variances(&control)?;
    println!("The standard deviation at the summit is {:.3}.", variances[SIDE * SIDE / 2].sqrt());

    let just_the_set = sampling.stop_below(1.0 - ALPHA);
    let above = field.excursion(0.0, Side::Above, ALPHA, &just_the_set, &control)?;
    for row in above.set.chunks(SIDE) {
        println!("{}", row.iter().map(|&dry| if dry { " #" } else { " ." }).collect::<String>());
    }

    let nodes: Vec<usize> = (0..field.size()).filter(|&node| above.set[node]).collect();
    let (lower, upper) = (vec![0.0; nodes.len()], vec![f64::INFINITY; nodes.len()]);
    let all = field.integral(Events::new(&nodes, &lower, &upper)?, &sampling.seed(2), &control)?;
    println!("All {} are above 0 with probability {:.3} +- {:.3}.", nodes.len(), all.p, all.error);

    // Interpolation needs the function outside the set too.
    let whole = field.excursion(0.0, Side::Above, ALPHA, &sampling, &control)?;
    let mesh = Mesh::planar(&vertices, &triangles(), &control)?;
    let function = Interpolant::new(&mesh, &whole.function, Interpolation::Linear)?;
    let dry = function.sets(ALPHA, &control)?.union;
    for polygon in dry.polygons().unwrap_or_default() {
        println!("A polygon has {} corners.", polygon.shell().len() - 1);
    }
    println!("The set covers {:.1} % of the square.", 100.0 * dry.area() / mesh.area());
    Ok(())
}
