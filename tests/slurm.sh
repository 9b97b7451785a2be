#!/usr/bin/env bash
# Runs a Slurm cluster of two nodes on this machine: sudo ./tests/slurm.sh FOLDER BINARY
#
# The cluster is in namespaces of its own, and ends when standard input closes. It reads the commands
# `kill NODE`, `fail NODE` and `start NODE` from there, and prints its process id when it is ready for the next.
# To use it, enter that process's mount, network and UTS namespaces, and set SLURM_CONF=FOLDER/slurm.conf.
# The user nobody may run FOLDER/francis with sudo. FOLDER/NODE.process leads to a node's namespaces.
# PROCTRACK=cgroup tracks jobs as most real clusters do, if this machine has control groups of version 1.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
  [[ $# == 2 && $EUID == 0 ]] || { echo "usage: sudo $0 FOLDER BINARY" >&2 && exit 2; }
  exec unshare --net --mount --uts "$0" --inside "$(realpath "$1")" "$(realpath "$2")"
fi
folder=$2
export SLURM_CONF=$folder/slurm.conf PATH=$PATH:/usr/sbin
declare -A nodes

configure() {
  chmod 755 "$folder"
  mkdir "$folder"/{state,sudoers.d}
  touch "$folder/francis"
  mount --bind "$1" "$folder/francis"
  echo "nobody ALL=(root) NOPASSWD: $folder/francis" >"$folder/sudoers.d/francis"
  mount --bind "$folder/sudoers.d" /etc/sudoers.d
  printf '127.0.0.1 localhost\n192.0.2.10 login\n192.0.2.1 node1\n192.0.2.2 node2\n' >"$folder/hosts"
  mount --bind "$folder/hosts" /etc/hosts
  (umask 077 && head -c 64 /dev/urandom >"$folder/munge.key")
  # The plug-in for version 2 needs systemd even if nothing uses it.
  echo CgroupPlugin=cgroup/v1 >"$folder/cgroup.conf"
  cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/%n.pid
SlurmdSpoolDir=$folder/%n
SlurmdLogFile=$folder/%n.log
ProctrackType=proctrack/${PROCTRACK:-linuxproc}
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=node[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES
END
}

# Runs a server in the background. It ends with this script.
serve() {
  setpriv --pdeathsig KILL "$@" </dev/null &>>"$folder/servers.log" &
}

# A node has its own processes, so it can lose them all at once, and its own /run and /var/cache.
start_node() {
  local node=$1
  # shellcheck disable=SC2016 # the inner shell expands them
  serve unshare --net --uts --pid --fork --kill-child --mount-proc bash -ec '
    hostname "$0"
    mount -t tmpfs none /run
    mount -t tmpfs none /var/cache
    until ip link set eth0 mtu 9000 up 2>/dev/null; do sleep 0.02; done
    ip link set lo up
    ip address add "192.0.2.${0#node}/24" dev eth0
    slurmd -D -b -N "$0" &
    wait' "$node"
  nodes[$node]=$!
  while [[ /proc/$!/ns/net -ef /proc/$$/ns/net ]]; do sleep 0.01; done
  ln -sfn "/proc/$!" "$folder/$node.process"
  ip link add "$node" mtu 9000 master switch up type veth peer eth0 address "02:00:00:00:00:0${node#node}" netns $!
}

# As in a power cut, the node is off the network before its processes end.
kill_node() {
  ip link delete "$1"
  kill -KILL "${nodes[$1]}"
  wait "${nodes[$1]}" 2>/dev/null || true
}

# Slurm would take five minutes to notice by itself.
fail_node() {
  scontrol update NodeName="$1" State=DOWN Reason=killed
}

hostname login
configure "$3"
ip link set lo up
ip link add switch mtu 9000 address 02:00:00:00:00:10 up type bridge
ip address add 192.0.2.10/24 dev switch
serve munged --foreground --force --socket "$folder/munge.socket" --key-file "$folder/munge.key" \
  --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed"
for _ in {1..500}; do [[ -S $folder/munge.socket ]] || sleep 0.02; done
serve slurmctld -D
start_node node1
start_node node2
until [[ $(sinfo --noheader --states idle --format %D 2>/dev/null) == 2 ]]; do
  ((SECONDS < 60)) || { tail "$folder"/*.log >&2 && exit 1; }
  sleep 0.1
done
echo $$
while read -r action node; do
  "${action}_node" "$node"
  echo $$
done
