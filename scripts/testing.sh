# shellcheck shell=bash
# What scripts/test and scripts/sanitizer-test share. It installs missing packages.
# shellcheck source=scripts/packages.sh
source scripts/packages.sh
install_missing "${BUILD_PACKAGES[@]}" libgtest-dev libbenchmark-dev python3-h5py python3-numpy python3-pil procps git libsimde-dev
if [[ $(uname -m) == x86_64 ]]; then install_missing gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user; fi
install_tools

build_and_test() {
  local folder=$1
  shift
  cmake -S . -B "$folder" -DSDBM_TESTS=ON -DSDBM_PEERS_PYTHON="$PWD/build/tools/bin/python" "$@"
  cmake --build "$folder" --parallel "$(nproc)"
  # Tests run side by side, so idle threads must not spin.
  OMP_WAIT_POLICY=passive ctest --test-dir "$folder" --parallel "$(nproc)" --output-on-failure --label-exclude long
}
