//! What can stop a computation.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Numerical(String),
    /// Bytes that the work would need.
    #[error("the work needs {0} bytes, which is past the memory limit")]
    Memory(f64),
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Refuses inputs that do not fit together.
pub fn require(holds: bool, problem: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Input(problem.into())) }
}
