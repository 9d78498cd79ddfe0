#!/usr/bin/env bash
# Runs a command with conda-forge's R, whose packages are newer than Debian's. Needs micromamba.
# The environment is made in .cache/conda, and made again when the list below changes; delete it to
# get the latest versions. RETROVOI_CONDA names an existing one to use as it is.
# Usage: tools/conda.sh COMMAND...
set -euo pipefail
prefix=${RETROVOI_CONDA:-$(cd "$(dirname "$0")/.." && pwd)/.cache/conda}

# Stan and JAGS are left to the system's R, as are clubSandwich and dynlm, which conda-forge lacks.
packages=(base=4.5 cli future future.apply generics ggplot2 ggrepel posterior rlang scales
  aer afex betareg bit64 broom callr car cardata dplyr emmeans estimatr fixest geepack glmmtmb haven
  lme4 lmertest marginaleffects metadat metafor mgcv mice multcomp nnet ordinal parsnip pbkrtest plm
  pscl quantreg rmarkdown rms robustbase sandwich segmented statmod survey testthat withr workflows)

if [[ -z ${RETROVOI_CONDA:-} && $(cat "$prefix/.made" 2>/dev/null) != "${packages[*]}" ]]; then
  echo "Making $prefix" >&2
  rm -rf "$prefix"
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
    "${packages[@]/#/r-}" >&2
  echo "${packages[*]}" >"$prefix/.made"
fi
if [[ ! -x $prefix/bin/R ]]; then
  echo "There is no R in $prefix." >&2
  exit 1
fi
# The user's own libraries were built for another R.
exec env -u R_HOME -u R_LIBS -u R_LIBS_SITE R_LIBS_USER="$prefix/lib/R/library" \
  micromamba run --prefix "$prefix" "$@"
