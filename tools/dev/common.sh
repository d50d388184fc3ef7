# shellcheck shell=bash
# Sourced by the scripts in tools/ and by .ci/run.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
script=$(realpath "$0")
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
# Debian's Python packages are for this interpreter, which need not be the first on PATH.
# shellcheck disable=SC2034  # used by the scripts that source this file
python=/usr/bin/python3
PATH=$PATH:/usr/sbin:/sbin

say() { printf '%s: %s\n' "${script##*/}" "$*" >&2; }

die() {
  say "$@"
  exit 1
}

bad_usage() {
  say "$* (see --help)"
  exit 2
}

# A script's help is its opening comment.
show_help() {
  awk 'NR > 1 { if (!/^#/ || /^# shellcheck /) exit; print substr($0, 3) }' "$script"
  exit 0
}

# need_value "$@": the option in $1 must be followed by a value.
need_value() { (($# > 1)) || bad_usage "$1 needs a value"; }

# stage NAME COMMAND...: runs the command and prints how long it took.
stage() {
  local name=$1 start=$SECONDS
  shift
  echo "==> $name"
  "$@"
  echo "<== $name: $((SECONDS - start)) s"
}

# packages_in GROUP...: prints those groups of tools/dev/packages.txt, a package a line.
packages_in() {
  local group
  for group; do
    awk -v heading="[$group]" '/^\[/ { inside = $1 == heading; next }
      inside && /^[a-z0-9]/ { print $1; found = 1 } END { exit !found }' \
      "$root/tools/dev/packages.txt" || bad_usage "tools/dev/packages.txt has no group \"$group\""
  done
}

# configure DIRECTORY [CMAKE_OPTION...]
configure() {
  local directory=$1 generator=()
  shift
  [[ -e $directory/CMakeCache.txt ]] || generator=(-G Ninja)
  cmake -S "$root" -B "$directory" "${generator[@]}" --log-level=WARNING "$@" >/dev/null
}

# build DIRECTORY [TARGET...]
build() {
  local directory=$1
  shift
  cmake --build "$directory" --parallel "$jobs" ${1:+--target} "$@"
}

# For what tests unpack from Debian's packages rather than install.
downloads=${XDG_CACHE_HOME:-$HOME/.cache}/blkcache

# Until the descriptor $lock is closed.
lock_downloads() {
  mkdir -p "$downloads"
  exec {lock}>"$downloads/lock"
  flock "$lock"
}

# Changes to a folder that lasts until the script ends, and sets `apt` to the options for package
# lists of its own: the system's may be missing, or name a version that is gone.
enter_download_folder() {
  work=$(mktemp -d "$downloads/fetch.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  cd "$work"
  mkdir -p lists/partial apt
  apt=(-o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/apt" -o Debug::NoLocking=1
    -o "APT::Sandbox::User=$(id -un)")
  apt-get "${apt[@]}" -qq update
}
