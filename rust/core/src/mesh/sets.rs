//! Sets in a mesh, and the rest of it.

use super::Mesh;
use super::march::Border;
use super::region::Region;
use super::tiling::Tiling;
use crate::{Control, Result};

/// The result of [`Interpolant::sets`](super::Interpolant::sets).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sets {
    /// For each group from 0 to the greatest, where the interpolant is at least 1 - alpha.
    pub by_group: Vec<Region>,
    /// All of those together.
    pub union: Region,
    /// The rest of the mesh.
    pub credible: Region,
}

impl Sets {
    /// From the borders of some parts, the first of which is the rest. A surface needs their areas.
    pub(super) fn of(
        mesh: &Mesh,
        mut borders: Vec<Border>,
        parts: usize,
        areas: impl FnOnce() -> Result<Vec<f64>>,
        control: &Control,
    ) -> Result<Self> {
        let (mut by_group, union) = if mesh.dimension == 2 {
            let mut tiling = Tiling::new(mesh, borders, parts, control)?;
            (tiling.regions(mesh, control)?, tiling.union(control)?)
        } else {
            let areas = areas()?;
            let regions = Region::all(&borders, &areas, control)?;
            for border in &mut borders {
                (border.left, border.right) = ((border.left > 1).into(), (border.right > 1).into());
            }
            (regions, Region::all(&borders, &[areas[1..].iter().sum()], control)?.remove(0))
        };
        Ok(Self { credible: by_group.remove(0), by_group, union })
    }

    /// Group 0 is where the interpolant of `upper` is negative, and group 1 where that of `lower`,
    /// which is nowhere greater, is not.
    #[cfg(feature = "binding")]
    pub(crate) fn of_band(
        mesh: &Mesh,
        lower: &[f64],
        upper: &[f64],
        control: &Control,
    ) -> Result<Self> {
        for values in [lower, upper] {
            mesh.check_length("the band", values.len())?;
            if !values.iter().all(|value| value.is_finite()) {
                return crate::error::invalid("the band", "must be finite");
            }
        }
        let cut =
            super::march::Cut { mesh, values: &[upper, lower], levels: &[0.0; 2], scale: |_| 1 };
        // The cut has the rest between the two sets.
        let mut borders = cut.borders(control)?;
        for Border { left, right, .. } in &mut borders {
            [*left, *right] = [*left, *right].map(|label| [0, 2, 1, 3][label as usize]);
        }
        let areas = || cut.areas(3, control).map(|areas| vec![areas[1], areas[0], areas[2]]);
        Self::of(mesh, borders, 3, areas, control)
    }
}
