//! The posterior of a generalised linear mixed model, by numerical integration.
//!
//! The few variance parameters lie on a lattice. At each node the coefficients and effects are
//! Gaussian: exactly for a linear model, and otherwise by expectation propagation. Taking a unit's
//! sites out of every node leaves a mixture of Gaussians, the posterior given the rest, on which the
//! unit acts only through its linear predictors. A row's outcomes are then summed, and a group's are
//! sampled. A unit that moves the posterior far is refitted.

mod anchors;
mod batch;
mod case;
mod cavity;
mod controls;
mod group;
mod hyper;
pub mod influence;
mod lanes;
mod latent;
mod lattice;
mod layout;
mod outcomes;
pub mod posterior;
mod propagation;
mod quantile;
mod response;
mod rest;
pub mod roughness;
mod row;
mod scenarios;
pub mod target;
mod tilt;
mod update;
mod widening;
pub mod work;
