#!/usr/bin/env bash
# Runs a command beside a one-node Slurm. Start it as root under `unshare --net --uts --mount`.
set -eu
state=$(mktemp -d)
chmod 755 "$state"
mkdir "$state/controller" "$state/node"

# Slurm resolves no name unless loopback has a second address.
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname localhost

printf '%s\n' \
    ClusterName=test 'SlurmctldHost=localhost(127.0.0.1)' SlurmUser=root \
    "AuthInfo=socket=$state/munge.socket" CommunicationParameters=NoInAddrAny,NoCtldInAddrAny \
    "StateSaveLocation=$state/controller" "SlurmctldPidFile=$state/controller.pid" \
    "SlurmdSpoolDir=$state/node" "SlurmdPidFile=$state/node.pid" \
    ProctrackType=proctrack/linuxproc TaskPlugin=task/none MinJobAge=86400 \
    SelectType=select/cons_tres SelectTypeParameters=CR_CPU \
    'NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000' \
    'PartitionName=test Nodes=ALL Default=YES State=UP' >"$state/slurm.conf"
# The executor plugin unsets SLURM_CONF, so the file must be in the default place.
mount --bind "$state" /etc/slurm

mungekey --create --keyfile "$state/key"
munged --foreground --key-file "$state/key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/seed" &>"$state/munge.log" &
munge=$!
sleep 1
slurmctld -D &>"$state/controller.log" &
controller=$!
slurmd -D &>"$state/node.log" &
node=$!
trap 'kill $node $controller; wait $node $controller || true; kill $munge; rm -rf "$state"' EXIT

for _ in $(seq 30); do
    [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 1
done
timeout --kill-after 10 500 "$@"
squeue --states all --noheader --format 'finished job: %T'
