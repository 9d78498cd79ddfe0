//! Choosing several units at once: influential sets to delete, and batches to collect.

pub mod concentration;
pub mod from_draws;
pub mod from_kernel;
pub mod plan;
pub mod screen;
pub mod subsets;
