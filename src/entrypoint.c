// Forwards registration to Rust, which also keeps the linker from dropping the static library.
void R_init_retrovoi_extendr(void *dll);

void R_init_retrovoi(void *dll) {
    R_init_retrovoi_extendr(dll);
}
