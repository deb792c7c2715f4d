package main

import (
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/service/settings"
)

func TestVariablesAsPeopleWriteThem(t *testing.T) {
	for _, name := range []string{"TILECAST_OVER_10KM", "TILECAST_OVER_10_KM"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(name, " 30000\r\n")
			t.Setenv("TILECAST_ZOOM", "")
			t.Setenv("TILECAST_BASEMAP", "")
			if err := tidyEnvironment(); err != nil {
				t.Fatal(err)
			}
			if _, set := os.LookupEnv("TILECAST_BASEMAP"); !set {
				t.Error("an empty basemap was unset")
			}
			var values settings.Values
			_, err := newParser(&logFlags{}, []command{{name: "run", flags: &values}}).Parse([]string{"run"})
			if err != nil || values.Over10km != 30000 || values.Zoom != 15 {
				t.Errorf("%+v, %v", values, err)
			}
		})
	}
}

func TestOnlyUnknownVariablesAreWarnedOf(t *testing.T) {
	var log strings.Builder
	warnOfUnknownVariables(slog.New(slog.NewTextHandler(&log, nil)), []string{
		"TILECAST_ZOM=14", "TILECAST_ZOOM=14", "TILECAST_SPEEDUP=2", "TILECAST_SOURCE=x", "HOME=/",
		"TILECAST_BROKER_SERVICE_HOST=10.0.0.1", "TILECAST_SERVICE_PORT_MQTT=1883", "TILECAST_PORT=tcp://10.0.0.1:80", "TILECAST_BROKER_PORT_1883_TCP_ADDR=10.0.0.1",
	}, newParser(&logFlags{}, named([]string{"version"})))
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "name=TILECAST_ZOM nearest=TILECAST_ZOOM") {
		t.Error(got)
	}
}
