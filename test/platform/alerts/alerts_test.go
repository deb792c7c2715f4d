//go:build platform

// Package alerts measures which drivers are alerted, through a real edge with
// --roads and `tilecast obu --alerts`. docs/alerts.md has the method.
package alerts

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// notice is how many metres before the hazard a driver must have been alerted.
const notice = 50

func BenchmarkBayreuth(b *testing.B) {
	score(b, testenv.Shared(b, "maps/north-bayreuth.osm.pbf"), bayreuthCases(b), 0.98, 0.02)
}

func BenchmarkAndorra(b *testing.B) {
	roads := testenv.Shared(b, "maps/andorra.osm.pbf")
	score(b, roads, sumoCases(b, roads, "25", "1", "hairpin", "tunnel", "roundabout", "town"), 0.98, 0.05)
}

// The first hazards keep the whole way from a report to an alert under test.
func TestOnlyTheDriversOnTheHazardsRoadAreAlerted(t *testing.T) {
	score(t, testenv.Shared(t, "maps/north-bayreuth.osm.pbf"), bayreuthCases(t)[:2], 1, 0)
}

type tally struct{ concerned, inTime, others, alerted int }

func (t *tally) add(concerned, alerted bool) {
	drives, hits := &t.others, &t.alerted
	if concerned {
		drives, hits = &t.concerned, &t.inTime
	}
	if *drives++; alerted {
		*hits++
	}
}

func (t *tally) String() string {
	return fmt.Sprintf("%d of %d concerned alerted in time (%.1f%%), %d of %d others alerted (%.1f%%)",
		t.inTime, t.concerned, 100*float64(t.inTime)/float64(t.concerned), t.alerted, t.others, 100*float64(t.alerted)/float64(t.others))
}

// score fails if less than a share of the concerned are alerted in time, or more than a share of the others at all.
func score(t testing.TB, roads string, hazards []hazard, leastInTime, mostOthers float64) {
	edge, binary, tracks := rig.StartEdge(t, "--roads", roads), rig.Binary(t), t.TempDir()
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(8)
	total, byRoad := new(tally), map[string]*tally{}
	for _, h := range hazards {
		byRoad[h.Road] = new(tally)
	}
	for i, h := range hazards {
		var report struct{ Latitude, Longitude, Heading float64 }
		var created struct{ ActionID obu.ActionID }
		check(t, json.Unmarshal(h.Report, &report))
		check(t, json.Unmarshal([]byte(edge.Expect(t, 201, "POST", "/v1/events", string(h.Report)).Body), &created))
		for j, drive := range h.Drives {
			group.Go(func() error {
				fixes := drive.Fixes
				if drive.Concerned {
					fixes = fixes[:lastInTime(fixes, geo.Position{Latitude: report.Latitude, Longitude: report.Longitude}, report.Heading)+1]
				}
				states, err := alertsOn(t, binary, edge.MQTT, filepath.Join(tracks, fmt.Sprintf("%d-%d.csv", i, j)), fixes, created.ActionID)
				alerted := len(states) > 0 && (!drive.Concerned || states[len(states)-1] == obu.AlertApproaching)
				mu.Lock()
				defer mu.Unlock()
				total.add(drive.Concerned, alerted)
				byRoad[h.Road].add(drive.Concerned, alerted)
				if alerted != drive.Concerned {
					_, _ = fmt.Fprintf(t.Output(), "wrong: hazard %d, drive %d, concerned %v, got %v\n", i+1, j+1, drive.Concerned, states)
				}
				return err
			})
		}
	}
	check(t, group.Wait())
	for _, road := range slices.Sorted(maps.Keys(byRoad)) {
		_, _ = fmt.Fprintf(t.Output(), "%-14s %v\n", road, byRoad[road])
	}
	_, _ = fmt.Fprintf(t.Output(), "%-14s %v\n", "all", total)
	if float64(total.inTime) < leastInTime*float64(total.concerned) || float64(total.alerted) > mostOthers*float64(total.others) || total.concerned*total.others == 0 {
		t.Errorf("want %.0f%% of the concerned, and at most %.0f%% of the others", 100*leastInTime, 100*mostOthers)
	}
}

// lastInTime returns the last fix that is notice or more from the hazard, before the
// vehicle passes it in its heading. The way by road is no shorter than this straight line.
func lastInTime(fixes [][2]float64, hazard geo.Position, heading float64) (last int) {
	at := func(i int) geo.Position { return geo.Position{Latitude: fixes[i][0], Longitude: fixes[i][1]} }
	nearest := math.Inf(1)
	for i := 1; i < len(fixes); i++ {
		if metres := geo.Distance(at(i), hazard); metres < nearest && math.Abs(math.Remainder(geo.Bearing(at(i-1), at(i))-heading, 360)) < 60 {
			last, nearest = i, metres
		}
	}
	for last > 0 && geo.Distance(at(last), hazard) < notice {
		last--
	}
	return last
}

// alertsOn drives a vehicle, which gets nothing but positions, and returns the states of its alert for an event.
func alertsOn(t testing.TB, binary, broker, track string, fixes [][2]float64, event obu.ActionID) (states []obu.AlertState, err error) {
	csv := []byte("time,latitude,longitude\n")
	for second, fix := range fixes {
		csv = fmt.Appendf(csv, "%d,%v,%v\n", second, fix[0], fix[1])
	}
	if err := os.WriteFile(track, csv, 0o600); err != nil {
		return nil, err
	}
	var log bytes.Buffer
	vehicle := exec.CommandContext(t.Context(), binary, "obu", "--alerts", "--broker", broker, "--track", track, "--speedup", "50", "--drain", "100ms")
	vehicle.Stderr = &log
	lines, err := vehicle.Output()
	if err != nil {
		return nil, fmt.Errorf("obu: %w: %s", err, &log)
	}
	for line := range bytes.Lines(lines) {
		var got struct {
			Alert    obu.AlertState
			ActionID obu.ActionID
		}
		if err := json.Unmarshal(line, &got); err != nil {
			return nil, err
		}
		if got.ActionID == event {
			states = append(states, got.Alert)
		}
	}
	return states, nil
}
