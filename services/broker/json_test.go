package broker_test

import (
	"log/slog"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/service/mesh"
	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/test/rig"
)

// castDENM sends a warning as the stack does, and returns its payloads.
func (f *fixture) castDENM() (sent *pb.Payloads) {
	m := den.NewDENM(bologna, its.NewCause(94, 2), geo.LessThan200m, time.Now(), 600)
	den.Stamp(m, 7, its.ActionId{OriginatingStationId: 7}, time.Now(), 0)
	uper, err := m.AppendUPER(nil)
	must(f.t, err)
	f.cast("7/0", 1, bologna, string(uper), func(g *pb.Geocast) {
		must(f.t, payload.AddJSON(g))
		sent = g.GetPayloads()
	})
	return sent
}

func TestJSONIsMadeAsTheStackSentIt(t *testing.T) {
	f := start(t)
	early := f.vehicle("json/denm/#", "geojson/denm/#")
	sent := f.castDENM()
	has(t, "an early subscriber", early, string(sent.GetJson()), string(sent.GetGeojson()))
	has(t, "a late one", f.vehicle("json/denm/#", "geojson/denm/#"), string(sent.GetJson()), string(sent.GetGeojson()))
}

func TestJSONThatCannotBeMadeIsCountedAndNotSent(t *testing.T) {
	f := start(t)
	f.cast("a", 1, bologna, "no DENM", func(g *pb.Geocast) { g.Payloads.JsonFromUper = true })
	has(t, "a subscriber", f.vehicle("json/denm/#", "denm/#"), "no DENM")
	if n := f.Metric(`tilecast_broker_dropped_total{reason="invalid_geocast"}`); n != 1 {
		t.Errorf("%v were counted", n)
	}
}

func TestASnapshotHasJSONForThoseWhoCannotMakeIt(t *testing.T) {
	t.Parallel()
	s := startNATS(t, server.Options{})
	conn, err := nats.Connect(s.ClientURL())
	must(t, err)
	defer conn.Close()
	// join returns the first item that a further replica gets.
	join := func(version uint32, live ...mesh.Item) []byte {
		items := make(chan []byte, 16)
		member, err := mesh.Join(conn, mesh.Config{
			Subject: "tilecast.edge.default.brokers", Version: version, Log: slog.New(slog.DiscardHandler), Dropped: func(string) {},
			Live: func(uint32) []mesh.Item { return live }, Receive: func(body []byte) { items <- body },
		})
		must(t, err)
		t.Cleanup(member.Leave)
		return <-items
	}
	payloadsOf := func(wire []byte) *pb.Payloads {
		g := new(pb.Geocast)
		must(t, proto.Unmarshal(wire, g))
		return g.GetPayloads()
	}
	f := run(t, onNATS(s.Addr().String()))
	sent := f.castDENM()
	if got := payloadsOf(join(0)); !proto.Equal(got, sent) {
		t.Errorf("a replica of an earlier release got %v", got)
	}
	lean := join(1)
	if got := payloadsOf(lean); got.GetJson() != nil || got.GetGeojson() != nil || !got.GetJsonFromUper() {
		t.Errorf("a replica of this release got %v", got)
	}
	watcher := rig.Connect(t, f.mqtt, rig.AsService)
	watcher.Subscribe("geocast", 0)
	join(1, mesh.Item{Body: lean})
	if got := payloadsOf(watcher.Await(1)[0].Payload); !proto.Equal(got, sent) {
		t.Errorf("a subscriber of the topic got %v", got)
	}
}
