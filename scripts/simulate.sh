#!/bin/sh
# Runs COUNT seeds of the simulation from FIRST on. A process can run only one seed at a time, so each processor gets one.
set -eu
cd "$(dirname "$0")/.."
first=$1 count=$2
share=50
processors=$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)

CGO_ENABLED=0 go test -trimpath -c -o bin/tools/rough ./internal/rough
began=$(date +%s)
last=$((first + count - 1))
# shellcheck disable=SC2016 # the inner shell expands them
if seq "$first" "$share" "$last" | xargs -P "$processors" -I SEED sh -c '
	left=$(($2 - $1 + 1))
	said=$(bin/tools/rough -test.run "RoughWorld|Replays" -seed "$1" -seeds $((left < $3 ? left : $3)) 2>&1) || { echo "$said"; exit 1; }
' simulate SEED "$last" "$share"; then
	echo "Seeds $first to $last keep the rules ($(($(date +%s) - began)) s)."
else
	echo "Some of the seeds $first to $last break a rule." >&2
	exit 1
fi
