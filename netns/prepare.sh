# shellcheck shell=bash
# Sourced by the other scripts: installs what is missing, and runs cargo as the checkout's owner.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# libxdp, for AF_XDP, is compiled from source.
build_packages=(build-essential clang m4 pkg-config libelf-dev zlib1g-dev libpcap-dev)
# What people run first in a lab.
lab_packages=(iperf3 iproute2 iputils-ping traceroute)

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

require_root() {
  [[ $EUID -eq 0 ]] || die "this needs root, for network namespaces and XDP (run: sudo $0)"
}

# Installs the packages for building and for labs, and any given ones.
# shellcheck disable=SC2120 # tests/run.sh passes some
install_missing() {
  local package missing=() wanted=("${build_packages[@]}" "${lab_packages[@]}" "$@")
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu. Make sure that it has the likes of: ${wanted[*]}" >&2
    return
  fi
  for package in "${wanted[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  [[ $EUID -eq 0 ]] || die "some packages are missing (run: sudo apt-get install ${missing[*]})"
  echo "Installing: ${missing[*]}" >&2
  apt-get update -qq >&2 || echo "Some package lists did not update; trying those at hand." >&2
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 </dev/null ||
    die "could not install: ${missing[*]}"
}

# Whoever typed sudo, if they can write to the checkout; otherwise its owner.
builder() {
  if [[ ${SUDO_USER:-root} != root ]] && runuser -u "$SUDO_USER" -- test -w "$checkout"; then
    echo "$SUDO_USER"
  elif [[ $(stat -c %U "$checkout") != UNKNOWN ]]; then
    stat -c %U "$checkout"
  else
    echo root
  fi
}

# Runs the builder's cargo in the checkout, so that root owns nothing there.
run_cargo() {
  local user home cargo become=()
  user=$(builder)
  home=$(getent passwd "$user" | cut -d: -f6)
  cargo=$(PATH="${CARGO_HOME:-$home/.cargo}/bin:$PATH" command -v cargo || true)
  if [[ $user != root ]]; then
    become=(runuser -u "$user" --)
    if [[ -z $cargo ]] || ! "${become[@]}" test -x "$cargo"; then
      # sudo resets the environment, so only their own profile knows of a rustup in another place.
      # shellcheck disable=SC2016
      (runuser -l "$user" -s /bin/bash -- -c 'cd "$0" && PATH=$PATH:$0/target/lint-tools/bin exec cargo "$@"' "$checkout" "$@") && return
      die "cargo failed, or $user has none (install rustup: https://rustup.rs)"
    fi
  fi
  [[ -n $cargo ]] || die "cannot find cargo (install rustup: https://rustup.rs)"
  (cd "$checkout" && "${become[@]}" env PATH="${cargo%/*}:$PATH" "$cargo" "$@")
}

# Runs cargo, and prints the path of each program that it built whose description matches $1.
built_programs() {
  local pattern=$1
  shift
  run_cargo "$@" --locked --message-format=json-render-diagnostics |
    sed -n "/$pattern/"'s/.*"executable":"\([^"]*\)".*/\1/p'
}

# Prints the path of an up-to-date release build.
build_francis() {
  local program
  install_missing
  program=$(built_programs '"name":"francis"' build --release --package francis-lab) || die "the build failed"
  # Relative where it can be, because it is printed in the lines to try.
  [[ $program != "$PWD"/* ]] || program=.${program#"$PWD"}
  echo "$program"
}
