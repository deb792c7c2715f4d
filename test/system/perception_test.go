package system_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its/cpm"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/pkg/station"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/services/stack"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func objectTile(p geo.Position, zoom int) string {
	return "cpm" + strings.TrimPrefix(tile(p, zoom), "denm")
}

// crowd is a frame of people who stand in a row, a metre apart.
func crowd(n int, more string) string {
	people := make([]string, n)
	for i := range people {
		people[i] = fmt.Sprintf(`{"id":"secret-%d","class":"person","x":%d,"y":2}`, i, i)
	}
	return fmt.Sprintf(`{"latitude":%v,"longitude":%v,"objects":[%s]%s}`, bologna.Latitude, bologna.Longitude, strings.Join(people, ","), more)
}

func share(t *testing.T, e *rig.Edge, status int, frame string) string {
	t.Helper()
	return e.Expect(t, status, http.MethodPost, "/v1/objects", frame).Body
}

func TestAFrameReachesEachVehicleNearbyOnceAndIsNeverReplayed(t *testing.T) {
	t.Parallel()
	e := rig.RunEdge(t, edge.Config{})
	near, asJSON := subscriber(t, e.MQTT, objectTile(bologna, 18)), subscriber(t, e.MQTT, "json/"+objectTile(bologna, 9))
	near.Subscribe(objectTile(bologna, 12), 0)
	others := subscriber(t, e.MQTT, objectTile(geo.Shift(bologna, 3000, 0), 15))
	for _, filter := range []string{"#", "perception", "stack/objects"} {
		others.Subscribe(filter, 0)
	}
	share(t, e, http.StatusAccepted, crowd(100, ""))
	near.Await(3)
	asJSON.Await(3)

	places := map[int]bool{}
	for i, message := range near.Settled() {
		var m cpm.Message
		if err := m.UnmarshalJER(asJSON.Received()[i].Payload); err != nil || strings.Contains(string(asJSON.Received()[i].Payload), "secret") {
			t.Fatalf("%v in %s", err, asJSON.Received()[i].Payload)
		}
		if uper, _ := m.AppendUPER(nil); !strings.HasSuffix(string(message.Payload), string(uper)) {
			t.Errorf("the packet %x does not hold %x", message.Payload, uper)
		}
		for o := range cp.Objects(&m) {
			east, _ := geo.Offset(bologna, o.Position)
			places[int(east+0.5)] = true
		}
	}
	if ldm := e.Do(http.MethodGet, "/v1/ldm", "").Body; len(places) != 100 || len(near.Received()) != 3 || strings.Count(ldm, `"class":"pedestrian"`) != 100 {
		t.Errorf("%d people in %d messages; the LDM has %.300s", len(places), len(near.Received()), ldm)
	}
	late, history := subscriber(t, e.MQTT, "cpm/#"), e.Do(http.MethodGet, "/v1/history", "").Body
	if len(late.Settled())+len(others.Settled()) > 0 || strings.Contains(history, "change") {
		t.Errorf("late: %v; others: %v; history: %s", late.Received(), others.Received(), history)
	}

	// Of frames that come too fast, the last is sent when its time comes.
	for n := 101; n <= 103; n++ {
		share(t, e, http.StatusAccepted, crowd(n, ""))
	}
	testenv.Eventually(t, "the last person", func() bool {
		got := asJSON.Received()
		return strings.Contains(string(got[len(got)-1].Payload), `"xCoordinate":{"value":10200,`)
	})
}

func TestAFrameOutOfRangeOrOrderIsRefusedByField(t *testing.T) {
	t.Parallel()
	e := rig.RunEdge(t, edge.Config{})
	share(t, e, http.StatusAccepted, crowd(1, `,"time":5.1`))
	for _, c := range []struct {
		frame, want string
		status      int
	}{
		{crowd(1, `,"time":5`), "time: not later than", 422},
		{crowd(1, `,"time":"2020-01-01T00:00:00Z"`), "ago, and the limit is 2s", 422},
		{crowd(1, `,"time":"2120-01-01T00:00:00Z"`), "ahead, and the limit is 2s", 422},
		{strings.Replace(crowd(2, ""), `"x":1`, `"x":2000`, 1), "objects[1].x: 2000 is outside", 400},
		{`{"objects":[]}`, "latitude: missing", 400},
	} {
		if body := share(t, e, c.status, c.frame); !strings.Contains(body, c.want) {
			t.Errorf("%s, want %s", body, c.want)
		}
	}
	sensor, _ := client.New(client.Config{URL: "http://" + string(e.Site), Sensor: "another"})
	frame := client.Frame{Latitude: bologna.Latitude, Longitude: bologna.Longitude, Time: time.Now()}
	if first, again := sensor.ShareObjects(t.Context(), frame), sensor.ShareObjects(t.Context(), frame); first != nil || !errors.Is(again, client.ErrInvalid) {
		t.Error(first, again)
	}
}

func TestCPMsAreSignedAndAnotherEdgeRelaysThem(t *testing.T) {
	t.Parallel()
	pki := filepath.Join(t.TempDir(), "pki")
	if _, err := security.InitLab(pki, security.TicketRequest{Roadside: true}, time.Now()); err != nil {
		t.Fatal(err)
	}
	signing := edge.Config{Stack: stack.Config{PKI: security.Config{Dir: pki}}}
	a, b := inRange(t, signing, signing)
	atA, atB := subscriber(t, a.MQTT, "cpm/#"), subscriber(t, b.MQTT, "cpm/#")
	share(t, a, http.StatusAccepted, strings.ReplaceAll(crowd(36, ""), `"y":2`, `"y":2,"vx":1,"vy":1,"length":1,"width":1`))
	for _, c := range []*rig.Client{atA, atB} {
		packet := c.Await(1)[0].Payload
		for p := range station.ReadCapture(strings.NewReader(fmt.Sprintf("%x", packet))) {
			if p.Trust != "unverified" || p.CPM.Header.StationId != 1 || len(packet) > 1500 {
				t.Errorf("%d bytes: %+v", len(packet), p)
			}
		}
	}
	if ldm := b.Do(http.MethodGet, "/v1/ldm", "").Body; strings.Count(ldm, `"signature":"verified","speed":1.41,"stationId":1,"via":"radio"`) != 36 {
		t.Errorf("%.600s", ldm)
	}
}

func TestCPMsOnTheRadioAreRelayedOnlyWhereDENMsAre(t *testing.T) {
	t.Parallel()
	a, b := inRange(t, edge.Config{}, edge.Config{})
	atB := subscriber(t, b.MQTT, "cpm/#")
	share(t, a, http.StatusAccepted, crowd(1, ""))
	testenv.Eventually(t, "the second edge has heard it", func() bool { return b.Metric(`tilecast_stack_station_total{counter="ldm_objects"}`) > 0 })
	share(t, b, http.StatusAccepted, crowd(2, ""))
	if atB.Await(1); len(atB.Settled()) != 1 || !strings.Contains(fmt.Sprintf("%x", atB.Received()[0].Payload), "020e00000002") {
		t.Errorf("%v", atB.Received())
	}
}

func TestACPMOnTheUplinkIsRelayedOnceAndUnchanged(t *testing.T) {
	t.Parallel()
	a, b := rig.RunEdge(t, edge.Config{}), rig.RunEdge(t, edge.Config{})
	atA, atB, uplink := subscriber(t, a.MQTT, "cpm/#"), subscriber(t, b.MQTT, objectTile(bologna, 15)), rig.Connect(t, b.MQTT, rig.AsService)
	share(t, a, http.StatusAccepted, crowd(1, ""))
	packet := atA.Await(1)[0].Payload
	uplink.Publish("uplink", packet)
	uplink.Publish("uplink", packet)
	testenv.Eventually(t, "the copy is dropped", func() bool { return b.Metric(`tilecast_stack_station_total{counter="ldm_drop_outdated_object"}`) > 0 })
	if atB.Await(1); len(atB.Settled()) != 1 || string(atB.Received()[0].Payload) != string(packet) {
		t.Errorf("%v", atB.Received())
	}
}

func TestACPMFromOutsideTheRegionIsNotTaken(t *testing.T) {
	t.Parallel()
	// A region needs neighbours, which need not answer.
	a, b := rig.RunEdge(t, edge.Config{}), rig.RunEdge(t, edge.Config{Stack: stack.Config{Region: []string{"3"}, Federation: "nats://" + testenv.FreeAddr(t)}})
	atA, atB := subscriber(t, a.MQTT, "cpm/#"), subscriber(t, b.MQTT, "cpm/#")
	share(t, a, http.StatusAccepted, crowd(1, ""))
	rig.Connect(t, b.MQTT, rig.AsService).Publish("uplink", atA.Await(1)[0].Payload)
	testenv.Eventually(t, "it is counted", func() bool { return b.Metric(`tilecast_stack_dropped_total{reason="cpm_outside_region"}`) == 1 })
	if got := atB.Settled(); len(got) > 0 || b.Metric(`tilecast_stack_station_total{counter="ldm_objects"}`) > 0 {
		t.Errorf("it was relayed as %v, or is in the LDM", got)
	}
}

func TestAVehicleSeesOthersButNotItselfAndObjectsHoldUpNoWarning(t *testing.T) {
	t.Parallel()
	e := rig.RunEdge(t, edge.Config{})
	told, release := make(chan []obu.Object, 1), make(chan struct{})
	var warned atomic.Bool
	cfg := obu.Defaults()
	cfg.Broker, cfg.OnWarning = e.MQTT, func(obu.Warning) { warned.Store(true) }
	cfg.OnObjects = func(objects []obu.Object) {
		select {
		case told <- objects:
		default:
		}
		<-release
	}
	car, err := obu.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	rig.Run(t, car.Run)
	defer close(release)
	car.Move(obu.At(bologna))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := car.Settle(ctx); err != nil {
		t.Fatal(err)
	}
	share(t, e, http.StatusAccepted, strings.Replace(crowd(1, ""), "[", `[{"id":1,"class":"car","x":0.8,"y":0.4},{"id":2,"class":"bus","x":0,"y":30},`, 1))
	select {
	case got := <-told:
		if len(got) != 2 || cp.ClassName(got[0].Class) != "pedestrian" || int(got[1].Distance+0.5) != 30 || got[1].Link != obu.LinkMQTT {
			t.Errorf("%+v", got)
		}
	case <-ctx.Done():
		t.Fatal("no objects")
	}
	post(t, e.Site, http.StatusCreated, hazard("a", bologna, ""))
	testenv.Eventually(t, "the warning, while OnObjects is stuck", warned.Load)
	testenv.Eventually(t, "the objects have expired", func() bool { return len(car.Objects()) == 0 })
}
