#!/usr/bin/env bash
# Runs the tests and R CMD check on the last commit inside Debian 13, with its own R and rustc.
# Needs root. The system is made once, in the folder given or else .cache/debian13.
# Usage: tools/check-debian13.sh [FOLDER [COMMAND...]]. A command runs in place of the checks.
set -euo pipefail
cd "$(dirname "$0")/.."
root=${1:-$PWD/.cache/debian13}
(($# > 1)) && command=("${@:2}") || command=(tools/check.sh --no-style)
PATH="$PATH:$HOME/.cargo/bin"

if [[ ! -f $root/.made ]]; then
  command -v debootstrap >/dev/null || { apt-get update -qq && apt-get install -y -qq debootstrap; }
  debootstrap --variant=minbase --include=ca-certificates trixie "$root" ${DEBIAN_MIRROR:-}
  touch "$root/.made"
fi
cp /etc/resolv.conf /etc/hosts "$root/etc"

rm -rf "$root/retrovoi"
git archive --prefix=retrovoi/ HEAD | tar -x -C "$root"
# The crates come from this system's cargo, so the inner one needs no settings for the network.
mkdir -p "$root/root/.cargo" "$root/data"
cargo vendor --quiet --locked --manifest-path src/rust/Cargo.toml "$root/crates" >/dev/null
printf '[source.crates-io]\nreplace-with = "local"\n[source.local]\ndirectory = "/crates"\n' \
  >"$root/root/.cargo/config.toml"
[[ -z ${RETROVOI_DATA:-} ]] || cp -f "$RETROVOI_DATA"/*.csv "$root/data"

inside='
  command -v cargo >/dev/null || { apt-get update -qq && apt-get install -y -qq cargo tzdata; }
  [[ ! -f /data/eswatini.csv ]] || export RETROVOI_DATA=/data RETROVOI_ESWATINI=/data/eswatini.csv
  cd /retrovoi && "$@"'
# The mounts belong to a namespace of their own, and end with it.
unshare --mount bash -ec '
  mount --rbind /dev "$1/dev" && mount --rbind /proc "$1/proc" && exec chroot "$@"' - "$root" \
  env -i HOME=/root PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive \
  CARGO_TARGET_DIR=/cargo-cache bash -ec "$inside" - "${command[@]}"
