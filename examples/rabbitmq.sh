#!/bin/sh
# Runs Debian's RabbitMQ as an AMQP 1.0 broker on 127.0.0.1:5673, to stand in for
# an interchange. It needs no root, leaves the system's own RabbitMQ alone, and
# keeps nothing when it is stopped. RABBITMQ_SERVER names another installation.
set -eu

# The rabbitmq-server on Debian's PATH is a wrapper that only root may run.
server=${RABBITMQ_SERVER:-/usr/lib/rabbitmq/bin/rabbitmq-server}
[ -x "$server" ] || { echo "$server is missing: install rabbitmq-server, or set RABBITMQ_SERVER" >&2; exit 1; }

dir=$(mktemp -d)
echo '[rabbitmq_amqp1_0].' >"$dir/plugins"
echo 'listeners.tcp.default = 127.0.0.1:5673' >"$dir/rabbitmq.conf"
export HOME="$dir" ERL_EPMD_ADDRESS=127.0.0.1 ERL_EPMD_PORT=4370
export RABBITMQ_NODENAME=interchange@localhost RABBITMQ_DIST_PORT=25673
export RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='-kernel inet_dist_use_interface {127,0,0,1}'
export RABBITMQ_CONFIG_FILE="$dir/rabbitmq.conf" RABBITMQ_ENABLED_PLUGINS_FILE="$dir/plugins"
export RABBITMQ_MNESIA_BASE="$dir/data" RABBITMQ_LOG_BASE="$dir"

# Erlang would start this name server itself, and leave it running.
epmd &
names=$!
"$server" &
broker=$!
trap 'kill $broker 2>/dev/null && wait $broker; kill $names; rm -rf "$dir"' EXIT
trap exit INT TERM
wait $broker
