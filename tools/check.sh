#!/usr/bin/env bash
# Runs every check. Set RETROVOI_ESWATINI to the Eswatini CSV to include the paper's application.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh check

root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$PATH:$HOME/.cargo/bin" CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/.cache/cargo}"
step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

step "Rust: format, lints and tests"
(
  cd src/rust
  cargo fmt --all --check
  cargo clippy --quiet --locked --workspace --all-targets -- -D warnings
  cargo test --quiet --locked --workspace --release
)

step "Build"
(cd "$work" && R CMD build "$root")
mkdir "$work/library"
R CMD INSTALL --library="$work/library" "$work"/retrovoi_*.tar.gz

step "Generated files are current"
mkdir "$work/copy"
git ls-files -z DESCRIPTION NAMESPACE R man src/rust/binding | xargs -0 cp --parents -t "$work/copy"
(cd "$work/copy" && R_LIBS="$work/library" Rscript "$root/tools/generate.R")
for path in NAMESPACE R man; do
  diff -ru "$path" "$work/copy/$path" || { echo "Run Rscript tools/generate.R." >&2 && exit 1; }
done

step "R: lints"
R_LIBS="$work/library" Rscript tools/lint.R

step "R CMD check, with the tests"
NOT_CRAN=true tools/check-tarball.sh "$work"/retrovoi_*.tar.gz
step "All checks passed"
