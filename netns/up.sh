#!/usr/bin/env bash
# Installs what is missing, builds francis, and brings a lab up. The arguments are those of
# `francis up`: sudo ./netns/up.sh fattree4 --rate 1gbit
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/prepare.sh"

require_root
francis=$(build_francis)
exec "$francis" up "$@"
