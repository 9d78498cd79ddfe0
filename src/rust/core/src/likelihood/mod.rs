//! Models given by a likelihood in several linear predictors, and the Cox model.
