//! General numerical tools with no statistics in them.

pub mod bfgs;
pub mod dense;
pub mod quadrature;
pub mod roots;
pub mod simd;
pub mod small;
pub mod spectrum;
pub mod stacked;
pub mod triangle;
pub mod union_find;
