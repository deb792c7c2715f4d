package ldm

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

func oneObject(at its.TimestampIts, east its.CartesianCoordinateLarge) *cpm.Message {
	m := &cpm.Message{Header: its.NewHeader(its.MessageIdCpm, 9)}
	m.Payload.ManagementContainer = cpm.ManagementContainer{ReferenceTime: at, ReferencePosition: its.NewReferencePosition(49, 8)}
	o := its.PerceivedObject{ObjectId: its.Some[its.Identifier2B](3)}
	o.Position.XCoordinate.Value = east
	m.Payload.CpmContainers = make(cpm.WrappedCpmContainers, 1)
	m.Payload.CpmContainers[0].ContainerData.PerceivedObjectContainer.PerceivedObjects = cpm.PerceivedObjects{o}
	return m
}

func TestAnObjectIsNewsOnceAndSoonGone(t *testing.T) {
	c := clock.NewVirtual(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))
	m, now := New(c), its.NewTimestamp(c.Now())
	for _, step := range []struct {
		name    string
		message *cpm.Message
		news    int
	}{
		{"too old", oneObject(now-8000, 0), 0},
		{"out of range", oneObject(now, its.CartesianCoordinateLargePositiveOutOfRange), 0},
		{"without leap seconds", oneObject(now-5000, 0), 1},
		{"new", oneObject(now, 0), 1},
		{"by the other path", oneObject(now, 0), 0},
		{"overtaken", oneObject(now-100, 0), 0},
		{"a clock of 16 bits", oneObject(65500, 0), 1},
		{"which wraps", oneObject(64, 0), 1},
	} {
		if news := m.Objects.Add(step.message, Origin{Radio: true}); len(news) != step.news || len(news) > 0 && !news[0].Measured.Equal(c.Now()) {
			t.Errorf("%s: %+v", step.name, news)
		}
	}
	const want = `"properties":{"class":"unknown","kind":"object","measuredAt":"2026-03-01T12:00:00.000Z","objectId":3,"signature":"unsigned","stationId":9,"via":"radio"}`
	if text, err := json.Marshal(m.GeoJSON(nil)); !strings.Contains(string(text), want) {
		t.Errorf("%s, %v", text, err)
	}
	if c.Advance(ObjectLifetime); len(m.Objects.Within(nil)) != 0 {
		t.Error("it outlives its lifetime")
	}
}
