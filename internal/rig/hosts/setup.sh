# Arguments: the number of nodes, then a command. This shell is process 1 of the
# head's namespaces, so all that the command leaves behind ends with it.
set -eu
PATH=$PATH:/usr/sbin:/sbin
nodes=$(seq "$1")
shift

hostname head
mount -t tmpfs none /run
ip link set lo up
ip link add switch up type bridge
ip address add 192.0.2.254/24 dev switch
printf '127.0.0.1 localhost\n192.0.2.254 head\n' >/run/hosts
mount --bind /run/hosts /etc/hosts

for i in $nodes; do
	mkfifo "/run/ready$i"
	echo "192.0.2.$i node$i" >>/run/hosts
	ip netns add "node$i"
	ip link add "port$i" up master switch type veth peer name eth0 netns "node$i"
	printf '%s\n' "address add 192.0.2.$i/24 dev eth0" 'link set eth0 up' 'link set lo up' | ip -n "node$i" -batch -
	ip netns exec "node$i" unshare --uts --ipc --pid --fork --mount-proc \
		sh -c 'hostname "$0" && mount -t tmpfs none /dev/shm && echo ready && sleep infinity; exit' "node$i" >"/run/ready$i" &
	ln -s "/proc/$!/ns" "/run/node$i"
	read -r _ <"/run/ready$i"
done

cat >/run/on <<'END'
#!/bin/sh
ns=/run/$1
[ -e "$ns/net" ] || { echo "there is no host $1" >&2; exit 255; }
shift
exec nsenter --net="$ns/net" --uts="$ns/uts" --ipc="$ns/ipc" --mount="$ns/mnt" --pid="$ns/pid_for_children" \
	setpriv --pdeathsig KILL env -C "$PWD" "$@"
END
cat >/run/rsh <<'END'
#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$1
shift
exec /run/on "$host" sh -c "$*"
END
chmod +x /run/on /run/rsh

"$@"
exit
