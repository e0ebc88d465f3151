#!/bin/sh
# Points Envoy at a shard's new primary. Sentinel runs it after a failover, with the arguments
# NAME ROLE STATE OLD-IP OLD-PORT NEW-IP NEW-PORT, and tries again later if it exits with 1.
shard=$1 ip=$6 port=$7

# Envoy runs as another user.
umask 022
cd /shards || exit 1
# Several Sentinels may share the folder, and several shards may fail at once.
exec 9<.
flock 9 || exit 1
grep -q "# $shard\$" shards.yaml || exit 1
sed "/# $shard\$/s/{.*}/{ address: \"$ip\", port_value: $port }/" shards.yaml >next || exit 1
sync next && mv next shards.yaml
