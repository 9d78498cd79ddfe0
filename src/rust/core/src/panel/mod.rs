//! Absorbed fixed effects and instrumental variables.
