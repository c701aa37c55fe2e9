#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![forbid(unsafe_code)]

mod control;
pub mod draws;
mod error;
pub mod mesh;

pub use control::{CancelToken, Control, Progress};
pub use error::{Error, Result};
