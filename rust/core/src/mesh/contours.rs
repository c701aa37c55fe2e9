//! Contour maps of values at the vertices.

use super::Mesh;
use super::march::Cut;
use super::region::{Line, Region, surface_lines};
use super::tiling::Tiling;
use crate::error::invalid;
use crate::{Control, Result};

const MOST_LEVELS: usize = 1 << 20;

/// The result of [`Mesh::contours`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contours {
    /// Band `k` is where the interpolant reaches exactly `k` of the levels. They tile the mesh.
    pub bands: Vec<Region>,
    /// For each level, the lines between the bands below it and those above, which lie on their
    /// left.
    pub lines: Vec<Vec<Line>>,
}

impl Mesh {
    /// The bands and lines of the linear interpolant of `z`, which has a value for each vertex.
    ///
    /// ```
    /// use excursions::{Control, mesh::Mesh};
    ///
    /// let control = Control::new();
    /// let mesh = Mesh::planar(&[[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]], &[[0, 1, 2]], &control)?;
    /// let map = mesh.contours(&[0.0, 1.0, 0.0], &[0.5], &control)?;
    /// assert_eq!([map.bands[0].area(), map.bands[1].area()], [6.0, 2.0]);
    /// assert_eq!(map.lines[0], [[[2.0, 2.0, 0.0], [2.0, 0.0, 0.0]]]);
    /// # Ok::<(), excursions::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if `z` has the wrong length or is not finite on a
    /// triangle, if `levels` are not finite and strictly rising, or if triangles overlap in the
    /// plane.
    pub fn contours(&self, z: &[f64], levels: &[f64], control: &Control) -> Result<Contours> {
        self.check_length("z", z.len())?;
        if let Some(&at) =
            self.triangles.as_flattened().iter().find(|&&at| !z[at as usize].is_finite())
        {
            return invalid("z", format!("is {} at vertex {at}", z[at as usize]));
        }
        check_levels(levels)?;
        let cut = Cut { mesh: self, values: &[z], levels, scale: |_| 1 };
        let (borders, parts) = (cut.borders(control)?, levels.len() + 1);
        if self.dimension == 2 {
            let mut tiling = Tiling::new(self, borders, parts, control)?;
            Ok(Contours { bands: tiling.regions(self, control)?, lines: tiling.lines(control)? })
        } else {
            let bands = Region::all(&borders, &cut.areas(parts, control)?, control)?;
            Ok(Contours { bands, lines: surface_lines(&borders, levels.len(), control)? })
        }
    }
}

fn check_levels(levels: &[f64]) -> Result<()> {
    if levels.len() > MOST_LEVELS {
        return invalid(
            "levels",
            format!("has {} values; the most is {MOST_LEVELS}", levels.len()),
        );
    }
    if let Some(at) = levels.iter().position(|level| !level.is_finite()) {
        return invalid("levels", format!("is {} at index {at}", levels[at]));
    }
    match levels.windows(2).position(|pair| pair[0] >= pair[1]) {
        Some(at) => invalid("levels", format!("must rise strictly, but do not after index {at}")),
        None => Ok(()),
    }
}
