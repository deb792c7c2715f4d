package store

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tilecast/tilecast/internal/station/router"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// wantWhole starts the real rules on a store of testdata, and returns their first write.
func wantWhole(t *testing.T, format int, state events.State) *events.Write {
	t.Helper()
	now := events.Time{Wall: time.Date(2026, 12, 24, 20, 0, 0, 0, time.UTC)}
	state.Term = 0
	m, err := events.New(events.Config{
		StationID: state.StationID, Settings: func() events.Settings { return events.Settings{Zoom: 15, MaxEvents: 10} },
		Build: func(r router.Request) ([]byte, error) { return r.Payload, nil },
	}, state, now)
	check(t, err)
	m.Connected(now, "sender")
	first := m.Take()
	m.Receipt(now, &pb.Receipt{Serial: first.Geocasts[0].GetSerial()})
	var got []string
	for _, g := range m.Take().Geocasts {
		got = append(got, fmt.Sprintf("%s %s at %.2f, former %d, ended %v", g.GetKey(), g.GetId(), g.GetArea().GetLatitude(), len(g.GetFormer()), g.GetTermination()))
	}
	want := []string{
		"4711/0 moved at 44.65, former 1, ended false", "4711/1 works at 44.65, former 0, ended false", "4711/2 cancelled at 44.65, former 0, ended true",
	}
	planned, _ := m.Match(now, &pb.Query{Planned: true})
	if !slices.Equal(got, want) || len(planned) != format-1 || first.Write.StationID != 4711 || first.Write.Next < uint64(2+format) {
		t.Errorf("sent %q, with %d planned and %+v", got, len(planned), first.Write.Counts)
	}
	return first.Write
}

var historyOfFormat = map[int]string{1: "none", 2: "6 from anonymous to anonymous"}

func TestAFileOfEachFormatOpensWhole(t *testing.T) {
	for format := 1; format <= Format; format++ {
		dir := t.TempDir()
		path := filepath.Join(dir, FileName)
		old, err := os.ReadFile(fmt.Sprintf("testdata/format-%d/%s", format, FileName))
		check(t, err)
		check(t, os.WriteFile(path, old, 0o600))
		run := func() {
			t.Helper()
			f, state, err := OpenFile(dir, keepAll)
			check(t, err)
			wantHistory(t, f, everything(), historyOfFormat[format])
			commit(t, f, wantWhole(t, format, state))
			check(t, f.Close())
		}
		run()

		// Killed half-way: the first write's pages are there, and the meta page that would name them is not.
		torn, err := os.ReadFile(path)
		check(t, err)
		copy(torn, old[:2*4096])
		check(t, os.WriteFile(path, torn, 0o600))
		run()
		run()
		if head, _, err := read(path); err != nil || head.GetFormat() != Format {
			t.Errorf("format %d became %d: %v", format, head.GetFormat(), err)
		}
	}
}

func TestAStreamOfEachFormatOpensWhole(t *testing.T) {
	for format := 1; format <= Format; format++ {
		var fixture struct {
			Config   jetstream.StreamConfig
			Messages []*nats.Msg
		}
		text, err := os.ReadFile(fmt.Sprintf("testdata/format-%d/jetstream.json", format))
		check(t, err)
		check(t, json.Unmarshal(text, &fixture))
		s := newStream(t)
		_, err = s.js.CreateStream(t.Context(), fixture.Config)
		check(t, err)
		for _, m := range fixture.Messages {
			_, err := s.js.PublishMsg(t.Context(), m)
			check(t, err)
		}

		// Killed half-way: after the claim, and with a batch that has no end.
		_, state := claim(t, s, keepAll)
		wantWhole(t, format, state)
		check(t, s.conn.PublishMsg(&nats.Msg{Subject: s.subjects + "event.4711.0", Header: nats.Header{"Nats-Batch-Id": {"torn"}, "Nats-Batch-Sequence": {"1"}}}))
		for range 2 {
			c, state := claim(t, s, keepAll)
			wantHistory(t, c, everything(), historyOfFormat[format])
			commit(t, c, wantWhole(t, format, state))
		}
		if seen, err := s.Look(t.Context()); err != nil || seen.head.GetFormat() != Format {
			t.Errorf("format %d became %d: %v", format, seen.head.GetFormat(), err)
		}
	}
}
