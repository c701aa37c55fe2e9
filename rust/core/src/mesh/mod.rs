//! Triangle meshes: point location, interpolation and level sets.
