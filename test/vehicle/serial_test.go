package vehicle_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// playELM327 answers each request for the speed with what reply then holds.
func playELM327(device io.ReadWriter, reply *atomic.Value) {
	for commands := bufio.NewReader(device); ; {
		switch command, err := commands.ReadString('\r'); {
		case err != nil:
			return
		case command == "ATZ\r":
			fmt.Fprint(device, "ATZ\r\r\rELM327 v1.5\r\r>")
		case command[:2] == "AT":
			fmt.Fprint(device, "OK\r\r>")
		default:
			fmt.Fprint(device, reply.Load(), "\r\r>")
		}
	}
}

// playReceiver stands at the hazard, and says that it goes east at 36 knots.
func playReceiver(device io.Writer) {
	for now := range time.Tick(100 * time.Millisecond) {
		sentence := now.UTC().Format("GNRMC,150405.00") + ",A,4429.7576,N,01119.4532,E,36.0,90.0," + now.UTC().Format("020106") + ",,,A"
		var sum byte
		for _, c := range []byte(sentence) {
			sum ^= c
		}
		if _, err := fmt.Fprintf(device, "$%s*%02X\r\n", sentence, sum); err != nil {
			return
		}
	}
}

func TestAReceiverAndAnAdapterOnSerialPorts(t *testing.T) {
	t.Parallel()
	receiver, receiverPath := testenv.Terminal(t)
	adapter, adapterPath := testenv.Terminal(t)
	var reply atomic.Value
	reply.Store("41 0D 5A") // 90 km/h
	go playReceiver(receiver)
	go playELM327(adapter, &reply)

	roadside, car := freeUDP(t), freeUDP(t)
	edge := rig.StartEdge(t, "--position", "44.496,11.324", "--radio", "udp://"+car+"?listen="+roadside)
	edge.Expect(t, http.StatusCreated, http.MethodPost, "/v1/events", hazard)
	vehicle := rig.Tilecast(t, "obu", "--broker", edge.MQTT, "--radio", "udp://"+roadside+"?listen="+car,
		"--track", receiverPath+"?baud=9600", "--obd", adapterPath, "--station-id", "4242")
	awaitSpeed := func(want float64) {
		testenv.Eventually(t, fmt.Sprint("a CAM gives the speed ", want), func() bool {
			var ldm struct {
				Features []struct {
					Properties struct{ StationID, Speed, Heading float64 }
				}
			}
			if err := json.Unmarshal([]byte(edge.Do(http.MethodGet, "/v1/ldm", "").Body), &ldm); err != nil {
				t.Fatal(err)
			}
			for _, feature := range ldm.Features {
				if p := feature.Properties; p.StationID == 4242 {
					return p.Speed == want && p.Heading == 90
				}
			}
			return false
		})
	}
	awaitSpeed(25)
	reply.Store("NO DATA")
	awaitSpeed(18.52)
	awaitWarnings(t, vehicle, 1)
	if code, got := vehicle.Stop(), warningsOf(t, vehicle); code != 0 || len(got) != 1 || got[0].Distance > 1 {
		t.Errorf("exit code %d, warnings %+v", code, got)
	}
}
