#!/usr/bin/env bash
# Installs retrovoi, prints an analysis of hill races and saves its plot as hills.png.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh use

# R installs into its first library, so make the user's own if that one is not writable.
Rscript -e 'if (file.access(.libPaths()[1], 2) != 0) dir.create(Sys.getenv("R_LIBS_USER"), recursive = TRUE)'
CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/.cache/cargo}" R CMD INSTALL --preclean --clean .

Rscript - <<'R'
library(retrovoi)
result <- voi(lm(time ~ dist + climb, MASS::hills))
print(result)
ggplot2::ggsave("hills.png", autoplot(result), width = 6, height = 4, dpi = 130)
cat("\nThe plot is in hills.png.\n")
R
