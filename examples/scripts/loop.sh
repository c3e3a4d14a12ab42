#!/usr/bin/env bash
# The whole loop with curl and awk; points and results travel as CSV.
# Usage: SIGMALOOP_URL=... SIGMALOOP_TOKEN=... bash loop.sh STUDY_ID
set -euo pipefail

study="$SIGMALOOP_URL/v1/studies/${1:?usage: loop.sh STUDY_ID}"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# In a file, the token does not show in the list of processes.
printf 'Authorization: Bearer %s\n' "$SIGMALOOP_TOKEN" > "$work/auth"

# call ROUTE [curl options]: the reply's body goes to $work/body, and its headers to $work/headers.
call() {
    curl --silent --show-error --fail-with-body --noproxy localhost,127.0.0.1 \
        --retry 10 --retry-connrefused --header "@$work/auth" \
        --dump-header "$work/headers" --output "$work/body" "${@:2}" "$study$1" ||
        { cat "$work/body" >&2; echo >&2; exit 1; }
}

# Replace this with your simulator. In: id,r,c. Out: id,delay,error; a failed run has only its id and an error.
simulate() {
    LC_ALL=C awk -F, '
        { sub(/\r$/, "") }
        NR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; print "id,delay,error"; next }
        { printf "%s,%.17g,\n", $column["id"], log(2) * $column["r"] * $column["c"] }'
}

while true; do
    # With a key, an ask that curl repeats gets the same points.
    key=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
    call "/ask?count=8&wait=30" --request POST --header "Accept: text/csv" --header "Idempotency-Key: $key"
    state=$(tr -d '\r' < "$work/headers" | awk 'tolower($1) == "sigmaloop-state:" { state = $2 } END { print state }')
    case $state in
        finished) break ;;
        preparing | running) ;;
        *) echo "the study's state is '$state'; GET $study tells why" >&2; exit 1 ;;
    esac
    if [ "$(wc -l < "$work/body")" -lt 2 ]; then
        sleep 1 # others hold the last points
        continue
    fi
    simulate < "$work/body" > "$work/results.csv"
    call /tell --header "Content-Type: text/csv" --data-binary "@$work/results.csv"
done
echo finished
