//! Triangle meshes: point location, interpolation and level sets.

mod locate;
mod tree;
mod triangulation;
mod vector;

pub use locate::Location;
pub use triangulation::Mesh;

use crate::{Control, Result};

/// No index.
const NONE: u32 = u32::MAX;

/// Does [`Control::check`] at a few of the steps of a tight loop.
fn now_and_then(step: usize, control: &Control) -> Result<()> {
    if step % (1 << 14) == (1 << 14) - 1 { control.check() } else { Ok(()) }
}
