package obu

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestAlertsFollowTheDriveAndOutlastALostFix(t *testing.T) {
	radio := new(wire)
	var v *Vehicle
	var lines []string
	v, warnings := run(t, func(c *Config) {
		c.Modem = radio
		c.OnAlert = func(a Alert) {
			line, _ := json.Marshal(a)
			lines = append(lines, string(line))
			if a.Warning.Relevant != (a.State != AlertClear) || a.Warning.DENM == nil {
				t.Errorf("%v has the warning %+v", a, a.Warning)
			}
			v.Move(Lost()) // a callback may call the vehicle
		}
	})
	driveEast := func(from, to float64) {
		for east := from; east <= to; east += 20 {
			v.Move(At(geo.Shift(middle, east, 0)))
		}
	}
	rsu := newRoadside(t, station.Config{})
	warn := func(east, heading float64) its.ActionId {
		m := accidentAt(geo.Shift(middle, east, 0), 600)
		m.Denm.Location.Value.EventPositionHeading.Set(its.NewWgs84Angle(heading))
		action, packet := rsu.trigger(m)
		radio.hear(packet)
		return action
	}
	driveEast(-400, -300)
	warn(0, 270)
	warn(0, 90)
	if got := warnings.await(t, 2); got[0].Relevant || !got[1].Relevant {
		t.Errorf("relevant: %v on the other carriageway, %v on this one", got[0].Relevant, got[1].Relevant)
	}
	driveEast(-200, -100)
	if got := v.Alerts(); len(got) != 1 || got[0].String() != "approaching 7/2 accident in 100 m" {
		t.Errorf("Alerts: %v", got)
	}
	driveEast(-80, 100)
	end, err := rsu.events.Cancel(warn(300, 90))
	rsu.must(err)
	driveEast(120, 120)
	radio.hear(rsu.packet(end))
	if want := []string{
		`{"alert":"approaching","actionId":{"stationId":7,"sequenceNumber":2},"cause":"accident","distance":300}`,
		`{"alert":"clear","actionId":{"stationId":7,"sequenceNumber":2},"cause":"accident","distance":0}`,
		`{"alert":"approaching","actionId":{"stationId":7,"sequenceNumber":3},"cause":"accident","distance":200}`,
		`{"alert":"clear","actionId":{"stationId":7,"sequenceNumber":3},"cause":"accident","distance":0}`,
	}; !slices.Equal(lines, want) {
		t.Errorf("got %q", lines)
	}
}
