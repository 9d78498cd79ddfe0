//! Deletion when the errors are correlated, or their variance is estimated.

pub mod heterogeneity;
pub mod meta_analysis;
pub mod precision;
