package ldm

import (
	"math"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestAStationFollowsItsNewestCAM(t *testing.T) {
	c := clock.NewVirtual(time.Unix(0, 0))
	m := New(c)
	add := func(generated its.GenerationDeltaTime, latitude float64, want bool) {
		t.Helper()
		var cam its.CAM
		cam.Cam.GenerationDeltaTime = generated
		cam.Cam.CamParameters.BasicContainer.ReferencePosition = its.NewReferencePositionWithConfidence(latitude, 11)
		if _, taken := m.AddCAM(&cam, Origin{}); taken != want {
			t.Fatalf("the CAM of %d: taken %v", generated, taken)
		}
	}
	add(65500, 1, true)
	add(64, 2, true) // across the wrap
	add(64, 3, false)
	add(65530, 4, false)
	if got := m.Stations(nil); len(got) != 1 || got[0].Position.Latitude != 2 || !math.IsNaN(got[0].Speed) {
		t.Errorf("%+v", got)
	}
	add(100, math.NaN(), true)
	if got := m.Stations(nil); len(got) != 0 {
		t.Errorf("without a fix, it is at %v", got[0].Position)
	}
	c.Advance(StationLifetime)
	add(50, 5, true) // its clock was set back
}

func TestEventsExpireAndAreBounded(t *testing.T) {
	c := clock.NewVirtual(time.Unix(0, 0))
	m := New(c)
	add := func(number int, validity time.Duration) {
		denm := new(its.DENM)
		denm.Denm.Management.ActionId.SequenceNumber = its.SequenceNumber(number)
		m.AddEvent(Event{DENM: denm, Expires: c.Now().Add(validity)})
	}
	for number := range MaxEvents + 1 {
		add(number, time.Minute)
	}
	add(0, time.Hour) // an update needs no room
	if _, events := m.Len(); events != MaxEvents || m.Counters()["drop_events_full"] != 1 {
		t.Fatalf("%d events, %v", events, m.Counters())
	}
	if c.Advance(time.Minute); len(m.Events(nil)) != 1 {
		t.Errorf("%d events outlive their validity", len(m.Events(nil))-1)
	}
	c.Advance(2 * time.Minute)
	if add(MaxEvents, time.Minute); len(m.Events(nil)) != 2 {
		t.Error("the expired made no room")
	}
}
