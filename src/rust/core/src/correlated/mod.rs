//! Deletion when the errors are correlated, or their variance is estimated.
