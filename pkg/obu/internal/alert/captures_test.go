package alert

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/capture"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

// recorded returns the first DENM of each event in a capture, by sequence number.
func recorded(t *testing.T, name string) (denms []*its.DENM) {
	file, err := os.ReadFile(testenv.Shared(t, "captures/"+name))
	if err != nil {
		t.Fatal(err)
	}
	receiver, err := station.New(station.Config{ID: 1, Type: station.Roadside, SkipDENMs: true})
	if err != nil {
		t.Fatal(err)
	}
	defer receiver.Close()
	for frame, err := range capture.Read(bytes.NewReader(file)) {
		if err != nil {
			t.Fatal(err)
		}
		packet, _ := frame.GeoNetworking()
		if in, err := receiver.Accept(packet); err == nil && in.BTP.DestinationPort == btp.PortDENM {
			m, err := its.DecodeDENM(in.Payload)
			if err != nil {
				t.Fatal(err)
			}
			denms = append(denms, m)
		}
	}
	number := func(m *its.DENM) int { return int(m.Denm.Management.ActionId.SequenceNumber) }
	slices.SortStableFunc(denms, func(a, b *its.DENM) int { return number(a) - number(b) })
	return slices.CompactFunc(denms, func(a, b *its.DENM) bool { return number(a) == number(b) })
}

// roadworks drives through the three linked DENMs of a roadside unit in Livorno, or against them.
func roadworks(t *testing.T, seed uint64, against bool) *script {
	denms := recorded(t, "denm2-signed-tsb.pcapng")
	if len(denms) != 3 {
		t.Fatalf("the capture has %d events", len(denms))
	}
	s := newScript(seed)
	way := den.Traces(denms[0])[0]
	slices.Reverse(way)
	for _, m := range denms {
		s.steps, way = append(s.steps, step{Put: m}), append(way, den.Zone(m)...)
	}
	s.origin = way[0]
	n := len(way)
	way = append(way, geo.Destination(way[n-1], geo.Bearing(way[n-2], way[n-1]), 80))
	var l line
	for _, p := range way {
		x, y := geo.Offset(s.origin, p)
		l = append(l, vector{x, y})
	}
	if against {
		l = l.reversed()
	}
	s.follow(8, l)
	return s
}

func TestRealRoadworks(t *testing.T) {
	for seed := range uint64(20) {
		got, changes := roadworks(t, seed, false).run()
		if got != "awc" || changes[0].Distance < 50 || changes[2].Event.SequenceNumber != 1 || changes[2].Part.SequenceNumber != 3 {
			text, _ := json.Marshal(changes)
			t.Errorf("seed %d: %s", seed, text)
		}
		if got, _ := roadworks(t, seed, true).run(); got != "" {
			t.Errorf("seed %d: the oncoming vehicle got %q", seed, got)
		}
	}
}

// This one is of protocol version 1, for all directions, with a zone and no location container.
func TestRealRoadworksWithoutATrace(t *testing.T) {
	m := recorded(t, "denm1-ivim1-gn0-forwarded.pcap")[0]
	for _, way := range []line{road(200, 0, -200, 0), road(-200, 0, 200, 0)} {
		s := newScript(0)
		s.origin, _ = den.Position(m)
		s.steps = []step{{Put: m}}
		s.follow(8, way)
		if got, _ := s.run(); got != "awc" {
			t.Errorf("along %v: got %q", way, got)
		}
	}
}
