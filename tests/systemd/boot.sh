#!/bin/sh
# Becomes systemd as process 1 of new namespaces. Its root is $1; the other arguments are folders lent read-only.
set -eu
root=$1
shift
mount --bind "$root" "$root"
cd "$root"
mkdir -p dev proc run sys tmp var/lib var/tmp root home old
chmod 1777 tmp var/tmp
for folder in /usr /bin /sbin /lib /lib64 "$@"; do
  if [ -L "$folder" ]; then
    cp -P "$folder" ".$folder"
  elif [ -d "$folder" ]; then
    mkdir -p ".$folder"
    mount --bind -o ro "$folder" ".$folder"
  fi
done
mount -t tmpfs -o mode=755 tmpfs run
mount -t tmpfs -o mode=755 tmpfs dev
for device in null zero full random urandom tty; do
  cp -a "/dev/$device" dev/
done
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
mount -t proc proc proc
# With these two read-only, systemd cannot change the kernel's settings.
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
pivot_root . old
umount --lazy /old
mount --make-rshared /
exec env -i container=test SYSTEMD_LOG_TARGET=journal SYSTEMD_UNIT_PATH=/etc/systemd/system \
  setpriv --bounding-set -sys_time,-sys_module,-sys_boot,-sys_rawio,-audit_control,-syslog /lib/systemd/systemd
