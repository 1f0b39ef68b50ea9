#!/usr/bin/env bash
# Runs the V4L2 driver against a real kernel: Debian's, with its virtual camera, vivid, under qemu-system.
# The guest sees this machine's files read-only. It needs:
# apt-get install qemu-system-x86 linux-image-amd64 busybox-static cpio kmod
set -euo pipefail
kernel=$(find /boot -name 'vmlinuz-*' | sort -V | tail -1)
for tool in qemu-system-x86_64 busybox cpio modprobe "${kernel:-a kernel}"; do
    command -v "$tool" >/dev/null || [ -r "$tool" ] || { echo "$tool is missing; see the top of $0" >&2; exit 2; }
done
work=$PWD/build/v4l2
rm -rf "$work" && mkdir -p "$work"/root/{bin,host}
cp "$(command -v busybox)" "$work/root/bin"
modules=$(modprobe -a -S "${kernel#*vmlinuz-}" --show-depends virtio_pci 9pnet_virtio 9p vivid |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }')
cp $modules "$work/root"

cat >"$work/root/init" <<EOF
#!/bin/busybox sh
export PATH=/bin
/bin/busybox --install /bin
for module in $(basename -a $modules | grep -v vivid | xargs); do insmod /\$module; done
insmod /vivid.ko n_devs=2 multiplanar=1,2 node_types=1,1
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t devtmpfs none /host/dev && mount -t proc none /host/proc
chroot /host /bin/sh -c 'cd "$PWD" && .venv/bin/python -B tools/check_v4l2.py /dev/video0 /dev/video1'
echo "exit status \$?"
poweroff -f
EOF
chmod +x "$work/root/init"
(cd "$work/root" && find . | cpio -o -H newc --quiet) >"$work/initrd"

timeout 900 qemu-system-x86_64 -cpu max -m 1024 -nographic -no-reboot -nic none -kernel "$kernel" -initrd "$work/initrd" \
    -append "console=ttyS0 quiet panic=-1" -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    </dev/null | tee "$work/log"
grep -q "exit status 0" "$work/log"
