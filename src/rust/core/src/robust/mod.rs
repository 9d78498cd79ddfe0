//! Sandwich errors, surprise under them, and the sets that overturn a test.
