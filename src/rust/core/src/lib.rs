//! The numerics of retrovoi: the value of information of rows and groups of data.

pub mod distribution;
pub mod draws;
pub mod error;
pub mod gaussian;
pub mod glm;
pub mod hypothesis;
pub mod measures;
pub mod numeric;
pub mod runtime;
pub mod sampler;
pub mod search;
pub mod units;
