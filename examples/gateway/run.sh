#!/bin/sh
# Starts the gateways of a.yaml and b.yaml on loopback, sends a bundle through
# the tunnel each way, and stops them. All it makes is in a temporary folder.
set -eu
here=$(CDPATH='' cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
started=

finish() {
	status=$?
	for pid in $started; do
		kill "$pid" 2>/dev/null || true
		wait "$pid" || status=1
	done
	[ "$status" = 0 ] || cat "$work"/gateway/*.log >&2 || true
	rm -rf "$work"
	exit "$status"
}
trap finish EXIT
trap 'exit 130' INT TERM HUP

# await COMMAND...: tries it for up to 30 seconds, while the gateways run.
await() {
	tries=300
	until "$@"; do
		for pid in $started; do kill -0 "$pid"; done
		[ $((tries -= 1)) -gt 0 ] || { echo "gave up waiting for: $*" >&2; exit 1; }
		sleep 0.1
	done
}

# start NAME PORT
start() {
	sed "s/:4556/:$2/" "$here/$1.yaml" >"$1.yaml"
	bpsec gateway --config "$1.yaml" 2>"$1.log" &
	started="$! $started"
	await grep -qs msg=ready "$1.log"
	echo "gateway $1 is ready"
}

has_bundle() { [ -n "$(ls "$1")" ]; }

# pass FROM SOURCE TO DESTINATION
pass() {
	echo "hello from $2" | bpsec create --source "$2" --dest "$4" -o "$1-in/hello.bundle"
	await has_bundle "$3-out"
	printf '%s received: ' "$4"
	bpsec accept --keys tunnel.jwks --require none --payload "$3-out"/*
}

if ! command -v bpsec >/dev/null; then
	(cd "$here/../.." && go build -o "$work/bin/bpsec" ./cmd/bpsec)
	PATH=$work/bin:$PATH
fi
cp -R "$here/../policy" "$work/policy"
mkdir "$work/gateway"
cd "$work/gateway"
mkdir a-in a-out b-in b-out
bpsec keygen --keys tunnel.jwks --kid a-to-b --alg A256GCM --eid ipn:15.0
bpsec keygen --keys tunnel.jwks --kid b-to-a --alg A256GCM --eid ipn:25.0

# B takes any free port, so that the example meets no agent that runs here.
start b 0
start a "$(sed -n 's/.*msg=listening link=tunnel address=127.0.0.1:\([0-9]*\).*/\1/p' b.log)"

pass a ipn:10.1 b ipn:20.1
pass b ipn:20.1 a ipn:10.1
