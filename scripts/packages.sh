# shellcheck shell=bash
# Installs those of the named Debian packages that are missing.
install_missing() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so install the equivalents of these yourself: $*" >&2
    return
  fi
  local package states missing=() sudo=()
  states=$(dpkg-query -W -f '|${Package} ${db:Status-Status}|' "$@" 2>/dev/null) || true
  for package in "$@"; do
    [[ $states == *"|$package installed|"* ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# shellcheck disable=SC2034 # The scripts that source this one use it.
BUILD_PACKAGES=(build-essential cmake pkg-config libhdf5-dev libcjson-dev liblapacke-dev
  libopenmpi-dev openmpi-bin libsbml5-dev zlib1g-dev libzip-dev libblosc-dev libpng-dev libtiff-dev)

# Makes build/tools, a virtual environment with the packages of tests/requirements.txt.
install_tools() {
  install_missing python3-venv
  cmp -s tests/requirements.txt build/tools/requirements.txt && return
  /usr/bin/python3 -m venv --system-site-packages build/tools
  build/tools/bin/pip install --quiet --requirement tests/requirements.txt
  cp tests/requirements.txt build/tools
}
