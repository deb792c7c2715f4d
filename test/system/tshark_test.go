package system_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// fullReport returns a report with every field, and what tshark must read of it.
func fullReport() (string, map[string]string) {
	detected := time.Now().Add(-time.Minute).Truncate(time.Second)
	body := fmt.Sprintf(`{"latitude":44.50032,"longitude":11.32107,"cause":"stationaryVehicle","subCause":2,"validity":900,
		"area":{"shape":"ellipse","a":400,"b":150,"azimuth":30},"detectedAt":%q,"heading":271.5,"speed":12.34,"speedLimit":50,
		"trafficDirection":"upstreamTraffic","quality":5,"trace":[{"latitude":44.50042,"longitude":11.32087}]}`, detected.Format(time.RFC3339))
	const epoch, leap = 1_072_915_200, 5
	return body, map[string]string{
		"geonw.bh.version": "1", "geonw.bh.rhl": "10", "geonw.ch.nh": "2", "geonw.ch.htype": "0x42", "geonw.ch.tc.id": "1",
		"geonw.ch.flags.mob": "0", "geonw.src_pos.addr.type": "15", "geonw.src_pos.lat": "445000000", "geonw.src_pos.long": "113200000",
		"geonw.gxc.latitude": "445003200", "geonw.gxc.longitude": "113210700",
		"geonw.gxc.distancea": "400", "geonw.gxc.distanceb": "150", "geonw.gxc.angle": "30", "btpb.dstport": "2002",
		"its.protocolVersion": "2", "its.stationID": "4711", "its.originatingStationID": "4711", "its.sequenceNumber": "0",
		"denm.detectionTime": fmt.Sprint((detected.Unix() - epoch + leap) * 1000),
		"its.latitude":       "445003200", "its.longitude": "113210700",
		"denm.relevanceDistance": "3", "denm.relevanceTrafficDirection": "1", "denm.validityDuration": "900", "denm.stationType": "15",
		"denm.informationQuality": "5", "its.causeCode": "94", "its.subCauseCode": "2",
		"its.speedValue": "1234", "its.headingValue": "2715", "its.deltaLatitude": "1000", "its.deltaLongitude": "-2000", "denm.speedLimit": "50",
	}
}

var stationArgs = []string{"--station-id", "4711", "--position", "44.5,11.32"}

func tsharkReads(t *testing.T, capture string, want map[string]string) {
	t.Helper()
	args, fields := []string{"-r", capture, "-Y", "btpb.dstport == 2002", "-T", "fields"}, []string{}
	for field := range want {
		args, fields = append(args, "-e", field), append(fields, field)
	}
	first, _, _ := strings.Cut(run(t, "tshark", args...), "\n")
	values := strings.Split(first, "\t")
	if len(values) != len(fields) {
		t.Fatalf("tshark finds no DENM in %s", capture)
	}
	for i, field := range fields {
		if values[i] != want[field] {
			t.Errorf("%s is %q, want %q", field, values[i], want[field])
		}
	}
	if marked := run(t, "tshark", "-r", capture, "-Y", "_ws.malformed || _ws.expert.severity >= warning"); marked != "" {
		t.Errorf("tshark marks:\n%s", marked)
	}
}

// capture puts a GeoNetworking packet in an Ethernet frame in a file.
func capture(t *testing.T, packet []byte) string {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	frame := append([]byte{255, 255, 255, 255, 255, 255, 2, 0, 0, 0, 0, 1, 0x89, 0x47}, packet...)
	_ = w.WriteFileHeader(65535, layers.LinkTypeEthernet)
	_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), Length: len(frame), CaptureLength: len(frame)}, frame)
	path := filepath.Join(t.TempDir(), "mqtt.pcap")
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTsharkReadsTheMQTTPayloadAndThePcap(t *testing.T) {
	t.Parallel()
	for _, signed := range []bool{false, true} {
		recording := filepath.Join(t.TempDir(), "edge.pcap")
		args := append([]string{"--pcap", recording}, stationArgs...)
		body, want := fullReport()
		if want["geonw.bh.nh"] = "1"; signed {
			args, want["geonw.bh.nh"] = append(args, "--pki", labPKI(t)), "2"
		}
		e := rig.StartEdge(t, args...)
		post(t, e.Site, http.StatusCreated, body)
		tsharkReads(t, capture(t, subscriber(t, e.MQTT, tile(bologna, 15)).Await(1)[0].Payload), want)
		e.Process.Stop()
		tsharkReads(t, recording, want)
	}
}

func TestTsharkReadsTheFrameFromAVethPair(t *testing.T) {
	t.Parallel()
	testenv.Privileged(t)
	ip, namespace := testenv.Program(t, "ip"), "tilecast-"+rand.Text()[:8]
	run(t, "ip", "netns", "add", namespace)
	t.Cleanup(func() { run(t, "ip", "netns", "delete", namespace) })
	for _, command := range []string{"link add rsu type veth peer name air", "link set lo up", "link set rsu up", "link set air up"} {
		run(t, "ip", append([]string{"-n", namespace}, strings.Fields(command)...)...)
	}
	inside := func(args ...string) *rig.Process {
		return rig.Start(t, ip, append([]string{"netns", "exec", namespace}, args...)...)
	}
	inside(append([]string{rig.Binary(t), "edge", "--data", t.TempDir(), "--radio", "eth://rsu"}, stationArgs...)...)
	body, want := fullReport()
	testenv.Eventually(t, "the edge takes the report", func() bool {
		return inside(testenv.Program(t, "curl"), "-sf", "--noproxy", "*", "http://127.0.0.1:8080/v1/events", "-d", `{"id":"a",`+body[1:]).Wait() == 0
	})
	// The capture starts after the report, so what it gets is a repetition.
	file := filepath.Join(t.TempDir(), "air.pcap")
	if tshark := inside(testenv.Program(t, "tshark"), "-i", "air", "-f", "ether proto 0x8947 and ether[19] & 0xf0 = 0x40", "-c", "1", "-w", file); tshark.Wait() != 0 {
		t.Fatal("tshark failed")
	}
	tsharkReads(t, file, want)
}
