package bench

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// atOnce is how many sensors report, or vehicles change tile, at the same time.
const atOnce = 64

// reportAll reports a hazard at each place from width sensors, each its next as
// soon as its last is answered. It returns how long each answer took. amend may be nil.
func reportAll(c *contender, width int, places []geo.Position, amend func(*client.Report)) ([]time.Duration, error) {
	times := make([]time.Duration, len(places))
	var sensors errgroup.Group
	for first := range width {
		sensors.Go(func() error {
			sensor, err := c.client()
			if err != nil {
				return err
			}
			defer sensor.Close()
			for i := first; i < len(places) && err == nil; i += width {
				report := hazard{places[i], near}.report("other-" + strconv.Itoa(i))
				if amend != nil {
					amend(&report)
				}
				began := time.Now()
				var answer client.Receipt
				answer, err = sensor.Report(context.Background(), report)
				if err == nil && !answer.Created {
					err = fmt.Errorf("the event %s was live already", answer.ID)
				}
				times[i] = time.Since(began)
			}
			return err
		})
	}
	return times, sensors.Wait()
}

func (t *trial) durable() error {
	// A station has 65,536 sequence numbers for its live events.
	places := scatter(min(t.repeats(10000), 60000), 1)
	t.describe("%d new events from %d sensors, each answered when it is on disk", len(places), atOnce)
	for name, program := range t.programs {
		if err := t.store(name, program, places); err != nil {
			return err
		}
	}
	if other, ok := t.row.figure(otherBuild); ok {
		t.row.atLeast("× the rate of "+otherBuild, t.row.Figures[0].PerSecond/other.PerSecond, 0.7)
	}
	return nil
}

func (t *trial) store(name, program string, places []geo.Position) error {
	edge, err := t.edgeOf(program, name, access{})
	if err != nil {
		return err
	}
	before, began := edge.processorTime(), time.Now()
	times, err := reportAll(edge, atOnce, places, nil)
	if err != nil {
		return err
	}
	took, busy := time.Since(began), edge.processorTime()-before
	f := timed(name, times)
	f.PerSecond, f.CPU, f.Resident = float64(len(places))/took.Seconds(), microsecondsEach(busy, len(places)), edge.residentBytes()/(1<<20)

	t.progress("killing the edge, and counting the events that it kept")
	edge.servers[0].kill()
	if edge, err = t.edgeOf(program, name, access{}); err != nil {
		return err
	}
	if f.Checked, err = liveEvents(edge); err != nil {
		return err
	} else if f.Checked != len(places) {
		return fmt.Errorf("%d events were acknowledged, and %d outlived a kill", len(places), f.Checked)
	}
	t.row.Figures = append(t.row.Figures, f)
	return nil
}

func (c *contender) client() (*client.Client, error) {
	d, err := c.access.dialer()
	if err != nil {
		return nil, err
	}
	return client.New(client.Config{URL: c.url(), TLS: d.secure, Timeout: patience, RetryFor: client.NoRetries})
}

func liveEvents(c *contender) (int, error) {
	operator, err := c.client()
	if err != nil {
		return 0, err
	}
	defer operator.Close()
	events, err := operator.List(context.Background())
	return len(events), err
}

// driver is a vehicle that changes tile as fast as the broker lets it.
type driver struct {
	*link
	// route holds tiles of which no two in a row share a warning.
	route []stop
	at    int
}

type stop struct {
	tile                   quadkey.Tile
	subscribe, unsubscribe []byte
}

func newRoute(seed uint64) (route []stop) {
	for i, p := range scatter(512, seed) {
		// South and north in turn, with a tenth of a degree between them.
		p.Latitude = elsewhere.Latitude + (p.Latitude-elsewhere.Latitude)*0.45 + float64(i%2)*0.55
		tile := quadkey.At(p, defaultZoom)
		route = append(route, stop{tile, subscribePacket(tile.Topic(), 0), unsubscribePacket(tile.Topic())})
	}
	return route
}

// drive subscribes to the next tile and then unsubscribes from the last, and
// checks that it was sent the tile's live warnings. It returns how many those were.
func (d *driver) drive(changes int, live map[quadkey.Tile]int) (warnings int, err error) {
	for range changes {
		last := d.route[d.at]
		d.at = (d.at + 1) % len(d.route)
		next := d.route[d.at]
		early, err := d.ask(next.subscribe, suback)
		if err != nil {
			return 0, err
		}
		got, err := d.ask(last.unsubscribe, unsuback)
		if err != nil {
			return 0, err
		}
		if got += early; got != live[next.tile] {
			return 0, fmt.Errorf("%s has %d live warnings, and a vehicle got %d", next.tile.Topic(), live[next.tile], got)
		}
		warnings += got
	}
	return warnings, nil
}

// traffic is the drivers on one contender, and what they have measured.
type traffic struct {
	*contender
	drivers  []*driver
	live     map[quadkey.Tile]int
	turns    []time.Duration
	busy     time.Duration
	warnings int
}

func (tr *traffic) turn(changes int) error {
	var all errgroup.Group
	warnings := make([]int, len(tr.drivers))
	before, began := tr.processorTime(), time.Now()
	for i, d := range tr.drivers {
		all.Go(func() (err error) {
			warnings[i], err = d.drive(changes, tr.live)
			return err
		})
	}
	if err := all.Wait(); err != nil {
		return fmt.Errorf("%s: %w", tr.name, err)
	}
	tr.turns, tr.busy = append(tr.turns, time.Since(began)), tr.busy+tr.processorTime()-before
	for _, n := range warnings {
		tr.warnings += n
	}
	return nil
}

// liveIn counts, for each tile, the hazards at these places that reach it.
func liveIn(events []geo.Position) map[quadkey.Tile]int {
	live := map[quadkey.Tile]int{}
	for _, p := range events {
		for _, tile := range (hazard{p, near}).cover(defaultZoom).Tiles() {
			live[tile]++
		}
	}
	return live
}

func (t *trial) tileChange() error {
	const changes = 50
	events := scatter(t.scaled(10000), 1)
	t.describe("%d vehicles change tile among %d live events; the peers have none", atOnce, len(events))
	edge, err := t.edge(ours, defaultZoom)
	if err == nil {
		_, err = reportAll(edge, setupWidth, events, nil)
	}
	if err != nil {
		return err
	}
	all := []*traffic{{contender: edge, live: liveIn(events)}}
	peers, err := t.peers(access{}, mosquitto, stock)
	if err != nil {
		return err
	}
	for _, c := range peers {
		all = append(all, &traffic{contender: c})
	}
	for _, tr := range all {
		for i := range atOnce {
			vehicle, err := dialer{}.dialMQTT(tr.mqtt, "vehicle-"+strconv.Itoa(i), "")
			if err != nil {
				return err
			}
			defer vehicle.Close()
			tr.drivers = append(tr.drivers, &driver{link: vehicle, route: newRoute(uint64(100 + i))})
		}
	}
	for range t.repeats(21) {
		for _, tr := range all {
			if err := tr.turn(changes); err != nil {
				return err
			}
		}
	}
	for _, tr := range all {
		t.row.Figures = append(t.row.Figures, Figure{
			Contender: tr.name, PerSecond: changes * atOnce / percentile(tr.turns, 50).Seconds(),
			CPU: microsecondsEach(tr.busy, changes*atOnce*len(tr.turns)), Checked: tr.warnings,
		})
	}
	if peer, ok := t.row.figure(mosquitto); ok {
		t.row.atLeast("× Mosquitto's rate", t.row.Figures[0].PerSecond/peer.PerSecond, 0.8)
	}
	return nil
}

func (t *trial) start() error {
	t.describe("from starting an edge on a new data folder until /readyz is 200, and its memory when idle")
	var times []time.Duration
	var edge *contender
	for i := range t.repeats(21) {
		if edge != nil {
			edge.servers[0].kill()
		}
		began := time.Now()
		var err error
		if edge, err = t.edge("start-"+strconv.Itoa(i), defaultZoom); err != nil {
			return err
		}
		times = append(times, time.Since(began))
	}
	t.settle(2 * time.Second)
	f := timed(ours, times)
	all, ofFiles := residentBytes(edge.servers[0].cmd.Process.Pid)
	f.Resident, f.Private = all/(1<<20), (all-ofFiles)/(1<<20)
	t.row.Figures = append(t.row.Figures, f)
	t.row.atMost("median, ms", f.P50, 100)
	t.row.atMost("resident when idle, MB", f.Resident, 40)
	return nil
}
