#!/bin/sh
# Copies the files beside it into the folders under $1: shards, server-Na and server-Nb for each
# shard N, and sentinel-*. A copy that exists is kept, since it records the failovers so far.
set -eu
config=$(dirname "$0")
shards=$(sed -n 's/^sentinel monitor \([^ ]*\) .*/\1/p' "$config/sentinel.conf")
password=$(printf %s "$BLITZKV_PASSWORD" | sed 's/["\\]/\\&/g')

# Writes a file of $config, and then the standard input, into a folder.
copy() {
    [ -e "$2/$1" ] || cat "$config/$1" - >"$2/$1"
}

copy shards.yaml "$1/shards" </dev/null
for shard in $shards; do
    copy server.conf "$1/server-${shard#shard-}a" </dev/null
    sed -n "s/^sentinel monitor $shard \(.*\) [0-9]*\$/replicaof \1/p" "$config/sentinel.conf" |
        copy server.conf "$1/server-${shard#shard-}b"
done
for folder in "$1"/sentinel-*; do
    {
        for shard in $shards; do
            printf 'sentinel auth-pass %s "%s"\n' "$shard" "$password"
        done
        printf 'requirepass "%s"\n' "$password"
    } | copy sentinel.conf "$folder"
done

# The user of both the server's image and Sentinel's.
chown -R 999:999 "$1"/*
