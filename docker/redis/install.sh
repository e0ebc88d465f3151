#!/bin/sh
# Puts the programs of the `redis` image under PREFIX, with BlitzKV as the server.
# Usage: install.sh PREFIX BLITZKV FOLDER-WITH-DEBIANS-REDIS-TOOLS
set -eu
prefix=$1 server=$2 tools=$3 here=$(dirname "$0")

install -d "$prefix/bin" "$prefix/libexec" "$prefix/etc"
install "$server" "$prefix/bin/blitzkv"
install "$here/docker-entrypoint.sh" "$here/redis-server" "$here/redis-cli" "$prefix/bin"
install -m 644 "$here/defaults.conf" "$prefix/etc/blitzkv-defaults.conf"

# The process keeps the name that `pidof redis-server` looks for.
ln -s ../bin/blitzkv "$prefix/libexec/redis-server"
ln -s "$tools/redis-cli" "$prefix/libexec/redis-cli"
ln -s "$tools/redis-benchmark" "$prefix/bin/redis-benchmark"
# Debian has one program for Redis, its checkers and Sentinel, which goes by the name it is run as.
ln -s "$tools/redis-check-rdb" "$prefix/bin/redis-sentinel"
for program in server cli benchmark; do
    ln -s "redis-$program" "$prefix/bin/valkey-$program"
done
