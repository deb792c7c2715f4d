//go:build platform && unix

package interchange_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// operator is an edge on the interchange, with a vehicle in Bologna.
type operator struct {
	*rig.Edge
	vehicle, packets *rig.Client
}

func startOperator(t *testing.T, broker *rabbit, station, body string, more ...string) operator {
	e := rig.StartEdge(t, append(more, "--station-id", station, "--interchange", broker.url("edges"), "--interchange-body", body,
		"--interchange-cert", broker.client.Cert, "--interchange-key", broker.client.Key, "--interchange-ca", broker.client.CA,
		"--interchange-repeat", "20s", "--interchange-publisher", "IT0000"+station, "--interchange-region", quadkey.At(bologna, 8).String())...)
	o := operator{Edge: e, vehicle: rig.Connect(t, e.MQTT), packets: rig.Connect(t, e.MQTT)}
	o.vehicle.Subscribe("uper/denm/#", 1)
	o.packets.Subscribe(quadkey.At(bologna, 15).Topic(), 1)
	o.awaitLink(t, 1)
	return o
}

func (o operator) awaitLink(t *testing.T, connected float64) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("interchange_connected is ", connected), func() bool {
		return o.Metric("tilecast_stack_interchange_connected") == connected
	})
}

func (o operator) count(outcome string) float64 {
	return o.Metric(`tilecast_stack_interchange_total{outcome="` + outcome + `"}`)
}

func (o operator) report(t *testing.T, status int, id string, latitude float64, subCause int) {
	t.Helper()
	o.Expect(t, status, http.MethodPost, "/v1/events", fmt.Sprintf(
		`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":2,"cause":94,"subCause":%d}`, id, latitude, bologna.Longitude, subCause))
}

// heard names each DENM by its station and its sub-cause, or as an end.
func heard(t *testing.T, messages []rig.Message) (names []string) {
	t.Helper()
	for _, m := range messages {
		d, err := its.DecodeDENM(m.Payload)
		if err != nil {
			t.Fatal(err)
		}
		_, subCause := d.Denm.Situation.Value.EventType.Codes()
		name := fmt.Sprint(d.Denm.Management.ActionId.OriginatingStationId, ":", subCause)
		if d.Denm.Management.Termination.Present {
			name = fmt.Sprint(d.Denm.Management.ActionId.OriginatingStationId, ":end")
		}
		names = append(names, name)
	}
	return names
}

func testEdges(t *testing.T, broker *rabbit) {
	a, b := startOperator(t, broker, "1", "geonetworking"), startOperator(t, broker, "2", "denm")
	here := bologna.Latitude

	a.report(t, http.StatusCreated, "far", 59.9, 5)
	a.report(t, http.StatusCreated, "car", here, 1)
	b.vehicle.Await(1)
	a.report(t, http.StatusOK, "car", here, 2)
	if !bytes.Equal(b.packets.Await(2)[1].Payload, a.packets.Await(2)[1].Payload) {
		t.Error("the packet changed on its way")
	}
	b.report(t, http.StatusCreated, "truck", here, 1)
	a.vehicle.Await(4)
	b.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/truck", "")
	a.vehicle.Await(5)

	broker.stop()
	a.awaitLink(t, 0)
	a.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/car", "")
	a.report(t, http.StatusCreated, "bus", here, 3)
	a.vehicle.Await(7)
	if !a.Ready() {
		t.Error("an outage of the interchange made the edge unready")
	}
	broker.start(t)
	b.vehicle.Await(6)
	a.report(t, http.StatusOK, "bus", here, 4)
	b.vehicle.Await(7)

	// Repetitions arrive, and reach no vehicle.
	testenv.Eventually(t, "a repetition", func() bool { return a.count("received") > 2 })
	gotA, gotB := heard(t, a.vehicle.Settled()), heard(t, b.vehicle.Settled())
	if want := []string{"1:5", "1:1", "1:2", "2:1", "2:end", "1:end", "1:3", "1:4"}; !slices.Equal(gotA, want) {
		t.Errorf("the first edge's vehicle heard %v, want %v", gotA, want)
	}
	slices.Sort(gotB[4:6]) // What an outage held back comes in any order.
	if want := []string{"1:1", "1:2", "2:1", "2:end", "1:3", "1:end", "1:4"}; !slices.Equal(gotB, want) {
		t.Errorf("the second edge's vehicle heard %v, want %v", gotB, want)
	}
}

// testNoEcho listens to the interchange while one edge hears another's warning.
func testNoEcho(t *testing.T, broker *rabbit) {
	a, b := startOperator(t, broker, "3", "geonetworking"), startOperator(t, broker, "4", "geonetworking")
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	outsider := listen(ctx, t, broker, "edges")
	a.report(t, http.StatusCreated, "car", bologna.Latitude, 1)
	b.vehicle.Await(1)
	// An echo would leave the second edge before its own warning does.
	b.report(t, http.StatusCreated, "truck", bologna.Latitude, 2)
	for {
		m, err := outsider.Receive(ctx, nil)
		if err != nil {
			t.Fatal(err)
		}
		if p := m.ApplicationProperties; p["publicationId"] == "IT00004:4" {
			if p["causeCode"] != int32(94) || p["subCauseCode"] != int32(2) {
				t.Errorf("the second edge sent %v", p)
			}
			return
		}
	}
}

// testStrict has an edge that must not put its signature on a stranger's bare DENM.
func testStrict(t *testing.T, broker *rabbit) {
	pki := filepath.Join(t.TempDir(), "pki")
	rig.Tilecast(t, "pki", "init", pki).Wait()
	a, b := startOperator(t, broker, "5", "denm"), startOperator(t, broker, "6", "geonetworking", "--pki", pki)
	a.report(t, http.StatusCreated, "car", bologna.Latitude, 1)
	testenv.Eventually(t, "the refusal is counted", func() bool {
		return b.Metric(`tilecast_stack_relayed_total{outcome="refused",source="interchange"}`) > 0
	})
	if got := heard(t, b.vehicle.Settled()); got != nil {
		t.Errorf("the vehicle heard %v", got)
	}
}
