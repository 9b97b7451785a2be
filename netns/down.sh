#!/usr/bin/env bash
# Removes a lab. The arguments are those of `francis down`: sudo ./netns/down.sh --lab NAME
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/prepare.sh"

require_root
# Any build can remove a lab, so a checkout that no longer compiles is no obstacle.
francis=$checkout/target/release/francis
[[ -x $francis ]] || francis=$(build_francis)
exec "$francis" down "$@"
