package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

// The information quality of a hazard's first report, and of its update.
const unsure, sure = 3, 6

// validityMargin lets a hazard expire soon after a run that is killed.
const validityMargin = time.Minute

// sighting is a hazard as the sensor posts it.
type sighting struct {
	client.Report

	number   int
	actionID obu.ActionID
	onFoot   bool
}

// sensor is a roadside LIDAR. It reports what the detector finds in each
// scene, confirms it halfway through its life, and cancels it when it clears.
type sensor struct {
	*run
	edge *client.Client
	rng  *rand.Rand

	mu      sync.Mutex
	failed  int
	unended []*sighting
}

func newSensor(r *run) *sensor { return &sensor{run: r, rng: rand.New(rand.NewPCG(r.Seed, 2))} }

// awaitEdge gives an edge that is just starting time to become ready.
func (s *sensor) awaitEdge(ctx context.Context) (err error) {
	if s.edge, err = client.New(client.Config{URL: s.Edge, Token: s.SensorToken, TLS: s.Vehicle.TLS, RetryFor: 2 * patience}); err != nil {
		return err
	}
	for deadline := time.Now().Add(patience); ; {
		err := s.edge.Ready(ctx)
		if err == nil || time.Now().After(deadline) || !clock.Sleep(ctx, 20*time.Millisecond) {
			return err
		}
	}
}

// watch reports hazards until ctx ends, and returns once no request is under way.
func (s *sensor) watch(ctx context.Context) {
	var hazards sync.WaitGroup
	defer hazards.Wait()
	prefix := fmt.Sprintf("lidar-%04x", rand.N(1<<16)) // not seeded: two runs may share an edge
	for number := 1; number == 1 || clock.Sleep(ctx, s.HazardEvery); number++ {
		fleet := s.fleet.located()
		if len(fleet) == 0 {
			continue
		}
		// Where someone is, so that it is on a road and somebody is owed it.
		near := fleet[s.rng.IntN(len(fleet))]
		view := newScene(near.heading, s.rng.Uint64())
		hazard := &sighting{number: number, Report: client.Report{
			ID:                fmt.Sprintf("%s-%d", prefix, number),
			RelevanceDistance: &s.Relevance, Validity: int((s.HazardLife + validityMargin).Seconds()),
		}}
		hazards.Go(func() { s.follow(ctx, hazard, near.at, view) })
	}
}

func (s *sensor) follow(ctx context.Context, hazard *sighting, origin geo.Position, view *scene) {
	found, ok := view.await(detect.Raised)
	if !ok {
		s.Log.Error("the detector missed an incident", "class", view.class)
		return
	}
	report := func(number int) bool { return s.report(ctx, hazard, number, geo.Shift(origin, found.At.X, found.At.Y)) }
	hazard.Cause, hazard.SubCause, hazard.Heading = found.Kind.Cause(), found.SubCause, new(found.Direction.Bearing())
	hazard.onFoot = view.class == frame.Pedestrian || view.class == frame.Animal
	if !report(unsure) {
		return
	}
	if moved, ok := view.await(detect.Updated); ok {
		found = moved
	}
	view.gone = true
	_, clears := view.await(detect.Cancelled)
	if clock.Sleep(ctx, s.HazardLife/2) && report(sure) && clock.Sleep(ctx, s.HazardLife/2) && clears && report(cancellation) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unended = append(s.unended, hazard)
}

// report sends one revision, and tells the judge. A request that has begun is
// seen through, or nobody would know whether its warning was due.
func (s *sensor) report(ctx context.Context, hazard *sighting, number int, at geo.Position) bool {
	r := revision{number: number, area: geo.NewCircle(at, s.Relevance.Radius(0))}
	hazard.Latitude, hazard.Longitude, hazard.Quality = at.Latitude, at.Longitude, number
	present := within(r.area, s.fleet.located())
	r.sent = time.Now()
	if err := s.send(context.WithoutCancel(ctx), hazard, number == cancellation); err != nil {
		s.Log.Error("the edge did not take a report", "id", hazard.ID, "error", err)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.failed++
		return false
	}
	s.judge.reported(hazard.actionID, r, present)
	s.alerts.reported(hazard.actionID, r, *hazard.Heading, hazard.onFoot)
	s.drawing.hazard(r)
	if s.Story != nil {
		clock.Sleep(ctx, storyDelay)
		s.tell(hazard, r)
	}
	return true
}

func (s *sensor) send(ctx context.Context, hazard *sighting, cancel bool) error {
	if cancel {
		_, err := s.edge.Cancel(ctx, hazard.ID)
		return err
	}
	receipt, err := s.edge.Report(ctx, hazard.Report)
	hazard.actionID = obu.ActionID(receipt.ActionID)
	return err
}

// clean cancels the hazards that the end of the run cut short.
func (s *sensor) clean(ctx context.Context) {
	if s.edge == nil {
		return
	}
	defer s.edge.Close()
	ctx, stop := context.WithTimeout(ctx, patience)
	defer stop()
	for _, hazard := range s.unended {
		if err := s.send(ctx, hazard, true); err != nil {
			s.Log.Warn("hazards are left on the edge until they expire", "error", err)
			return
		}
	}
}

// storyDelay is how long the story waits for a report's receipts.
const storyDelay = 250 * time.Millisecond

// tell writes who has heard of a revision and how soon, and which of them it alerts.
func (s *sensor) tell(hazard *sighting, r revision) {
	what := fmt.Sprintf("%s at %.5f,%.5f", hazard.Cause, hazard.Latitude, hazard.Longitude)
	verb := "warned"
	switch r.number {
	case cancellation:
		what, verb = "cancelled", "told"
	case sure:
		what, verb = "updated", "told"
	}
	who := "no vehicle is near"
	if receipts := s.judge.receipts(hazard.actionID, r); len(receipts) > 0 {
		var all, alerted, spared []string
		for _, receipt := range receipts {
			if all = append(all, receipt.vehicle.name); s.alerts.isAlerted(receipt.vehicle, hazard.actionID) {
				alerted = append(alerted, receipt.vehicle.name)
			} else {
				spared = append(spared, receipt.vehicle.name)
			}
		}
		who = fmt.Sprintf("%s %s: first in %.1f ms, half in %.1f ms", verb, listOf(all), milliseconds(receipts[0].after), milliseconds(receipts[(len(receipts)-1)/2].after))
		if r.number != cancellation {
			who += fmt.Sprintf("\n          alerted, on their way to it: %s\n          not alerted: %s", listOf(alerted), listOf(spared))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintf(s.Story, "%s  hazard %d %s\n          %s\n", r.sent.Format(time.TimeOnly), hazard.number, what, who)
}

func listOf(vehicles []string) string {
	const named = 6
	switch n := len(vehicles); {
	case n == 0:
		return "none"
	case n == 1:
		return "vehicle " + vehicles[0]
	case n > named:
		return fmt.Sprintf("vehicles %s and %d more", strings.Join(vehicles[:named], ", "), n-named)
	}
	return "vehicles " + strings.Join(vehicles, ", ")
}
