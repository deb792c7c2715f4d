//go:build platform

package sensor_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestAHaltedCarInARealRecordingIsOneDENM(t *testing.T) {
	tshark, r, dir := testenv.Program(t, "tshark"), load(t, "k733-2020"), t.TempDir()
	var halted []sample
	var place sample
	for _, id := range r.cars() {
		// It must go on long enough to be seen driving off.
		if halted, place = r.halted(r.tracks[id]); halted != nil && halted[len(halted)-1].at().Distance(place.at()) > 15 {
			break
		}
	}
	var csv strings.Builder
	csv.WriteString("track_id,timestamp_ms,agent_type,x,y\n")
	for _, f := range r.with(place.ID, halted) {
		for _, o := range f.Objects {
			fmt.Fprintf(&csv, "%s,%d,%s,%f,%f\n", o.ID, f.Time.UnixMilli(), o.Class, o.X, o.Y)
		}
	}
	tracks := filepath.Join(dir, "tracks.csv")
	must(t, os.WriteFile(tracks, []byte(csv.String()), 0o600))

	edge := rig.StartEdge(t)
	listener := rig.Connect(t, edge.MQTT)
	listener.Subscribe("denm/#", 1)
	vehicle := rig.Tilecast(t, "obu", "--broker", "mqtt://"+edge.MQTT, "--at", karlsruhe.String())
	sensor := rig.Tilecast(t, "sensor", "--origin", karlsruhe.String(), "--lanes", testenv.Shared(t, "objects/k733-2020/lanes.osm"),
		"--objects", tracks, "--url", "http://"+string(edge.Site), "--speedup", "20")
	if code := sensor.Wait(); code != 0 {
		t.Fatalf("the sensor exits with %d", code)
	}
	testenv.Eventually(t, "the vehicle hears the cancellation", func() bool { return len(vehicle.Stdout.Lines()) >= 2 })
	for name, lines := range map[string][]string{"sensor": sensor.Stdout.Lines(), "obu": vehicle.Stdout.Lines()} {
		var statuses []string
		for _, line := range lines {
			var l struct {
				Status, Cause       string
				Latitude, Longitude float64
			}
			must(t, json.Unmarshal([]byte(line), &l))
			off := geo.Distance(geo.Position{Latitude: l.Latitude, Longitude: l.Longitude}, geo.Shift(karlsruhe, place.X, place.Y))
			if statuses = append(statuses, l.Status); l.Status == "new" && (l.Cause != "stationaryVehicle" || off > 1) {
				t.Errorf("%s, %.1f m from the car: %s", name, off, line)
			}
		}
		if !slices.Equal(statuses, []string{"new", "cancelled"}) {
			t.Errorf("%s prints %q", name, lines)
		}
	}

	file, err := os.Create(filepath.Join(dir, "denms.pcap"))
	must(t, err)
	defer file.Close()
	w := pcapgo.NewWriter(file)
	must(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, m := range listener.Settled() {
		frame := append([]byte{255, 255, 255, 255, 255, 255, 2, 0, 0, 0, 0, 1, 0x89, 0x47}, m.Payload...)
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), Length: len(frame), CaptureLength: len(frame)}, frame))
	}
	read, err := exec.Command(tshark, "-r", file.Name(), "-T", "fields", "-E", "separator=,",
		"-e", "its.sequenceNumber", "-e", "its.causeCode", "-e", "denm.informationQuality", "-e", "denm.termination", "-e", "_ws.malformed").Output()
	if want := "0,94,5,,\n0,,,0,\n"; err != nil || string(read) != want {
		t.Errorf("tshark reads %q, want %q: %v", read, want, err)
	}
}
