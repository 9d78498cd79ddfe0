#!/usr/bin/env bash
# Runs every check, with the tests in the system's R and, given micromamba, in conda-forge's too.
# Set RETROVOI_DATA to the folder of reference data to include the tests on them.
#   --system    leaves out conda-forge's R
#   --conda     runs only the tests in conda-forge's R: see tools/conda.sh
#   --no-style  leaves out the checks whose verdict depends on the version of a linter or roxygen2
set -euo pipefail
cd "$(dirname "$0")/.."

use_system=true use_conda=true use_style=true
for option; do
  case $option in
    --system) use_conda=false ;;
    --conda) use_system=false ;;
    --no-style) use_style=false ;;
    *) echo "Usage: tools/check.sh [--system | --conda] [--no-style]" >&2 && exit 2 ;;
  esac
done
if $use_conda && ! command -v micromamba >/dev/null; then
  echo "micromamba is not installed, so the tests do not run in conda-forge's R."
  use_conda=false
fi
$use_system || $use_conda || { echo "That leaves nothing to check." >&2 && exit 2; }

root=$PWD
work=$(mktemp -d)
export PATH="$PATH:$HOME/.cargo/bin" CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/.cache/cargo}"
# The jobs below fill the cores, and threads in the linear algebra would only wait for each other.
export NOT_CRAN=true OPENBLAS_NUM_THREADS=1
step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

# Runs a function in the background, at a lower priority than R CMD check, which takes longest.
declare -A beside=()
start() {
  (
    renice -n 19 -p "$BASHPID" >/dev/null
    step "$1"
    "$2"
    step "$1: done"
  ) >"$work/$2.log" 2>&1 &
  beside[$2]=$!
}

# However the run ends, it shows each job's log, and then the count of the tests.
finish() {
  local status=$? job rscript=(Rscript)
  for job in "${!beside[@]}"; do
    wait "${beside[$job]}" || { status=1 && echo "FAILED: $job" >>"$work/$job.log"; }
    cat "$work/$job.log"
  done
  step "Summary"
  ((status == 0)) || echo "A check failed: see above."
  $use_system || rscript=("$root/tools/conda.sh" Rscript)
  "${rscript[@]}" "$root/tools/tally.R" "$work" "$status" || status=1
  rm -rf "$work"
  exit "$status"
}
trap finish EXIT
trap 'trap - EXIT; rm -rf "$work"; exit 130' INT TERM

# R CMD build would copy the caches before it ignored them. The files keep their dates, so every
# copy of the sources shares one build of the Rust core.
copy_sources() {
  mkdir -p "$1"
  tar -c --exclude=./.cache --exclude=./.git --exclude=./src/rust/target . | tar -x -C "$1"
}

check_conda() {
  cd "$work/conda/sources/tests"
  "$root/tools/conda.sh" env R_LIBS="$work/conda" RETROVOI_TEST_RECORD="$work/conda-forge.rds" \
    Rscript testthat.R
}

check_rust() {
  cd src/rust
  if $use_style; then
    cargo fmt --all --check
    cargo clippy --quiet --locked --workspace --all-targets -- -D warnings
  fi
  cargo test --quiet --locked --workspace --release
}

check_style() {
  mkdir "$work/copy" "$work/library"
  cp -R --parents DESCRIPTION NAMESPACE R man src/rust/binding "$work/copy"
  (cd "$work/copy" && Rscript "$root/tools/generate.R")
  for path in NAMESPACE R man; do
    diff -ru "$path" "$work/copy/$path" || { echo "Run Rscript tools/generate.R." >&2 && exit 1; }
  done
  R CMD INSTALL --no-byte-compile --library="$work/library" "$work"/retrovoi_*.tar.gz
  R_LIBS="$work/library" Rscript tools/lint.R
}

! $use_system || tools/setup.sh check

# The two Rs share the core but not its binding, so one must be installed before the other builds.
if $use_conda; then
  step "Install in conda-forge's R"
  copy_sources "$work/conda/sources"
  tools/conda.sh R CMD INSTALL --preclean --library="$work/conda" "$work/conda/sources"
  start "Tests in conda-forge's R" check_conda
fi

if $use_system; then
  step "Build"
  copy_sources "$work/retrovoi"
  (cd "$work" && R CMD build retrovoi)
  start "Rust: format, lints and tests" check_rust
  ! $use_style || start "R: generated files and lints" check_style

  step "R CMD check, with the tests"
  RETROVOI_TEST_RECORD="$work/system.rds" tools/check-tarball.sh "$work"/retrovoi_*.tar.gz
fi
