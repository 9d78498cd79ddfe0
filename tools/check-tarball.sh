#!/usr/bin/env bash
# Runs R CMD check --as-cran on a tarball, beside it, and fails on any error or warning.
# Network look-ups are off, and so is the PDF manual, which needs LaTeX.
set -euo pipefail
cd "$(dirname "$1")"
mkdir -p no-repository/src/contrib
: >no-repository/src/contrib/PACKAGES
# For a suggested package that is absent, the check asks the repository whether it is orphaned.
mkdir -p no-repository/web/packages
Rscript -e 'saveRDS(cbind(Package = "none", Maintainer = "none", MD5sum = ""), commandArgs(TRUE))' \
  no-repository/web/packages/packages.rds
echo "options(repos = c(CRAN = 'file://$PWD/no-repository'))" >no-repository/profile.R

R_PROFILE_USER="$PWD/no-repository/profile.R" _R_CHECK_CRAN_INCOMING_REMOTE_=false \
  _R_CHECK_FORCE_SUGGESTS_=false _R_CHECK_SYSTEM_CLOCK_=false _R_CHECK_TESTS_NLINES_=200 \
  R CMD check --as-cran --no-manual "$(basename "$1")"
if grep -Eq '^Status:.*(ERROR|WARNING)|possible problems \.\.\..* NOTE' retrovoi.Rcheck/00check.log; then
  echo "R CMD check gave a warning, or its code analysis a note." >&2
  exit 1
fi
grep -h '^\[ FAIL' retrovoi.Rcheck/tests/testthat.Rout | tail -n 1
