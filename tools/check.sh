#!/usr/bin/env bash
# Runs every check. Set RETROVOI_DATA to the folder of reference data to include the tests on them.
# --no-style leaves out the checks whose verdict depends on the version of a linter or of roxygen2.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh check

root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$PATH:$HOME/.cargo/bin" CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/.cache/cargo}"
step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

check_style() {
  step "Rust: format and lints"
  (
    cd src/rust
    cargo fmt --all --check
    cargo clippy --quiet --locked --workspace --all-targets -- -D warnings
  )

  step "Generated files are current"
  mkdir "$work/copy" "$work/library"
  cp -R --parents DESCRIPTION NAMESPACE R man src/rust/binding "$work/copy"
  (cd "$work/copy" && Rscript "$root/tools/generate.R")
  for path in NAMESPACE R man; do
    diff -ru "$path" "$work/copy/$path" || { echo "Run Rscript tools/generate.R." >&2 && exit 1; }
  done

  step "R: lints"
  R CMD INSTALL --no-byte-compile --library="$work/library" "$work"/retrovoi_*.tar.gz
  R_LIBS="$work/library" Rscript tools/lint.R
}

step "Build"
(cd "$work" && R CMD build "$root")

# R CMD check keeps to one core, so the other checks run beside it.
(
  [[ ${1:-} == --no-style ]] || check_style
  step "Rust: tests"
  cd src/rust && cargo test --quiet --locked --workspace --release
) >"$work/beside.log" 2>&1 &
beside=$!

step "R CMD check, with the tests"
status=0
NOT_CRAN=true tools/check-tarball.sh "$work"/retrovoi_*.tar.gz || status=$?
wait "$beside" || status=$?
cat "$work/beside.log"
((status == 0)) || exit "$status"
step "All checks passed"
