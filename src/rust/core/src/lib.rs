//! The numerics of retrovoi: the value of information of rows and groups of data.

pub mod changes;
pub mod correlated;
pub mod distribution;
pub mod draws;
pub mod error;
pub mod gaussian;
pub mod glm;
pub mod hypothesis;
pub mod integration;
pub mod likelihood;
pub mod measures;
pub mod numeric;
pub mod panel;
pub mod robust;
pub mod runtime;
pub mod sampler;
pub mod search;
pub mod units;
