//! Passes over posterior draws.
