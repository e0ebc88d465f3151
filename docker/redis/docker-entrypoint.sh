#!/bin/sh
# Runs a container's command. Flags or a configuration file alone are meant for the server.
set -eu

case ${1-} in
'' | -* | *.conf) set -- redis-server "$@" ;;
esac

case ${1##*/} in
redis-server | valkey-server | blitzkv) ;;
*) exec "$@" ;;
esac

# Snapshots hold all the data, so only their owner reads them unless the container says otherwise.
[ "$(umask)" != 0022 ] || umask 0077
[ "$(id -u)" = 0 ] || exec "$@"

unprivileged='setpriv --reuid 999 --regid 999 --clear-groups'
if ! $unprivileged true 2>/dev/null; then
    echo "blitzkv: staying root, for want of the capabilities SETUID and SETGID; set user: redis" >&2
    exec "$@"
fi
# A host folder or a new volume belongs to root. Read-only files in it need not change hands.
if [ "$PWD" != / ] && ! find . ! -uid 999 -exec chown --no-dereference 999 {} +; then
    echo "blitzkv: some files in $PWD could not be given to the user 999" >&2
fi
exec $unprivileged "$@"
