package selftest_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/lab/selftest"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestRun(t *testing.T) {
	own, other := rig.RunEdge(t, edge.Config{}), rig.RunEdge(t, edge.Config{})
	cfg := selftest.Config{
		URL: "http://" + string(own.Site), Broker: own.MQTT, At: geo.Position{Latitude: -33.87, Longitude: 151.21}, Zoom: 18,
		Log: slog.New(slog.DiscardHandler),
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := selftest.Run(ctx, cfg); err != nil {
		t.Fatal(err)
	}
	if left := own.Expect(t, 200, "GET", "/v1/events", "").Body; strings.Contains(left, "check-") {
		t.Errorf("the hazard was left: %s", left)
	}

	// On another edge's broker the warning never comes. The wait ends once the hazard is posted.
	cfg.Broker = other.MQTT
	go func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if strings.Contains(own.Do("GET", "/v1/events", "").Body, "check-") {
				time.Sleep(100 * time.Millisecond)
				cancel()
			}
		}
	}()
	if _, err := selftest.Run(ctx, cfg); err == nil {
		t.Error("passed with no warning")
	}
}
