/// Why a computation gave no result.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is malformed.
    #[error("{argument} {problem}")]
    Invalid {
        /// The name of the argument.
        argument: &'static str,
        /// What is wrong with it, and where.
        problem: String,
    },
    /// The precision is indefinite, or singular with no constraint that mends it.
    #[error(
        "precision is not positive definite (at node {node}): it is singular or indefinite; \
         an intrinsic model needs data or a constraint for each direction that it leaves free"
    )]
    NotPositiveDefinite {
        /// A node at which this shows.
        node: usize,
    },
    /// The work would not fit in memory. Nothing large was allocated.
    #[error(
        "{what} needs {} of memory, but memory_limit (by default what is available) is {}",
        readable(*needed),
        readable(*limit)
    )]
    MemoryLimit {
        /// What the memory was for.
        what: &'static str,
        /// The bytes it would take.
        needed: u64,
        /// The bytes allowed.
        limit: u64,
    },
    /// The cancel token was set, or the observer asked to stop.
    #[error("the call was cancelled")]
    Cancelled,
    /// The timeout passed.
    #[error("the call did not finish within its timeout")]
    TimedOut,
}

/// The result of a computation in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// An [`Error::Invalid`] that reads "`argument` `problem`".
pub(crate) fn invalid<T>(argument: &'static str, problem: impl Into<String>) -> Result<T> {
    Err(Error::Invalid { argument, problem: problem.into() })
}

fn readable(bytes: u64) -> String {
    let units = [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)];
    match units.iter().find(|(_, size)| bytes as f64 >= *size) {
        Some((unit, size)) => format!("{:.1} {unit}", bytes as f64 / size),
        None => format!("{bytes} bytes"),
    }
}
