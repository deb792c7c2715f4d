package sensor

import (
	"log/slog"
	"math"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/pkg/client"
)

func TestSharedVelocitiesGoByThePositions(t *testing.T) {
	s := &sharer{health: newHealth(time.Second, slog.New(slog.DiscardHandler))}
	began := time.Unix(1_800_000_000, 0)
	var last client.Frame
	for n := range 10 {
		x := float64(n) // 10 m/s
		last = s.convert(frame.Frame{Time: began.Add(time.Duration(n) * 100 * time.Millisecond), Objects: []frame.Object{
			{ID: "right", X: x, HasVelocity: true, VX: 10.5}, {ID: "backwards", X: x, HasVelocity: true, VX: -10}, {ID: "none", X: x},
			{ID: "jumps", X: 100 * x}, {ID: "none"}, {ID: "far", Y: -2000},
		}}, began.Add(time.Duration(n)*time.Second))
		if n == 0 && (last.Objects[1].VX != nil || !last.Time.Equal(began)) {
			t.Errorf("the first frame: %+v", last)
		}
	}
	if len(last.Objects) != 4 || last.Objects[3].VX != nil || !last.Time.IsZero() {
		t.Fatalf("%+v", last)
	}
	for i, want := range []float64{10.5, 10, 10} {
		if got := *last.Objects[i].VX; math.Abs(got-want) > 1e-9 {
			t.Errorf("%s goes at %v m/s", last.Objects[i].ID, got)
		}
	}
}
