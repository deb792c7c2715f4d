//go:build platform && linux

package radio

import (
	"bytes"
	"context"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/testenv"
)

const guestInit = `#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
` + roleVariable + `=guest /guest -test.run '^TestOCB$' -test.v -test.timeout 5m
poweroff -f
`

// TestOCB boots Debian's kernel, whose mac80211_hwsim is the real wireless stack
// over simulated radios, and runs itself there.
func TestOCB(t *testing.T) {
	if inGuest() {
		testInGuest(t)
		return
	}
	if runtime.GOARCH != "amd64" {
		t.Skip("the guest is built from this machine's amd64 packages")
	}
	qemu, busybox, tshark := testenv.Program(t, "qemu-system-x86_64"), testenv.Program(t, "busybox"), testenv.Program(t, "tshark")
	for _, name := range []string{"apt-get", "depmod", "cpio"} {
		testenv.Program(t, name)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	run := func(input []byte, program string, args ...string) string {
		t.Helper()
		var stderr bytes.Buffer
		command := exec.CommandContext(ctx, program, args...)
		command.Stdin, command.Stderr, command.Env = bytes.NewReader(input), &stderr, append(os.Environ(), "CGO_ENABLED=0")
		output, err := command.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s%s", program, err, output, &stderr)
		}
		return strings.TrimSpace(strings.ReplaceAll(string(output), "\r", ""))
	}
	kernel, dir := run(nil, filepath.Join(testenv.Root(t), ".ci", "kernel")), t.TempDir()
	run(nil, "go", "test", "-c", "-tags", "platform", "-ldflags", "-s -w", "-o", filepath.Join(dir, "root", "guest"), ".")
	run([]byte(guestInit), "sh", "-ec", `cd "$0/root"; cat >init; mkdir bin dev proc; cp "$1" bin/busybox; cp -r "$2/modules" .; chmod -R a+rx .
		find . | cpio --quiet -o -H newc >../initrd`, dir, busybox, kernel)
	console := run(nil, qemu, "-accel", "tcg", "-m", "512", "-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", filepath.Join(kernel, "vmlinuz"), "-initrd", filepath.Join(dir, "initrd"),
		"-append", "console=ttyS0 loglevel=1 panic=-1 no_timer_check cryptomgr.notests ipv6.disable=1")

	// QEMU's exit code says nothing of the test.
	before, capture, _ := strings.Cut(console, capturePrefix)
	capture, after, _ := strings.Cut(capture, "\n")
	if t.Log(before + after); !strings.Contains(console, "\nPASS\n") {
		t.Fatal("the guest failed")
	}
	pcap, err := base64.StdEncoding.DecodeString(capture)
	if err != nil {
		t.Fatal(err)
	}
	read := func(filter string, fields ...string) []string {
		args := []string{"-r", "-", "-Y", filter, "-T", "fields", "-E", "separator=,"}
		for _, field := range fields {
			args = append(args, "-e", field)
		}
		return strings.Fields(run(pcap, tshark, args...))
	}
	// Outside the context of a BSS, the BSSID is the wildcard. Linux states the
	// rate of 6 Mbit/s as it would be at 20 MHz.
	got := read("btpb.dstport == 2002 && geonw.bh.rhl == 10", "radiotap.channel.freq", "wlan.bssid", "wlan.fc.ds", "wlan.qos.priority", "radiotap.datarate", "its.stationID", "its.causeCode", "_ws.malformed")
	if want := []string{"5900,ff:ff:ff:ff:ff:ff,0x00,5,12,1,94,"}; !slices.Equal(got, want) {
		t.Errorf("the DENM on the air: %q, want %q", got, want)
	}
	got = read("geonw.ch.htype == 0x20", "geonw.ch.tc.id", "wlan.qos.priority")
	if want := []string{"0,6", "1,5", "2,0", "3,1"}; !slices.Equal(got, want) {
		t.Errorf("traffic classes and 802.1D priorities: %q, want %q", got, want)
	}
}
