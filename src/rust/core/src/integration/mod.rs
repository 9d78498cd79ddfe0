//! The posterior of a GLM or mixed model by numerical integration.
