//! Measures from each unit's change in the coefficients.
