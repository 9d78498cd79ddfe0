//! Entry points: Sandwich errors, surprise under them, and the sets that overturn a test.

use extendr_api::prelude::*;

extendr_module! {
    mod robust;
}
