package bench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// atOnce is how many sensors report, or vehicles change tile, at the same time.
const atOnce = 64

// reportAll reports a hazard at each place, each sensor its next as soon as its
// last is answered. It returns how long each answer took.
func reportAll(c *contender, places []geo.Position) ([]time.Duration, error) {
	times := make([]time.Duration, len(places))
	var sensors errgroup.Group
	for first := range atOnce {
		sensors.Go(func() error {
			sensor, err := c.client()
			if err != nil {
				return err
			}
			defer sensor.Close()
			for i := first; i < len(places) && err == nil; i += atOnce {
				began := time.Now()
				var answer client.Receipt
				answer, err = sensor.Report(context.Background(), hazard{places[i], near}.report("other-"+strconv.Itoa(i)))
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
	places := scatter(min(t.repeats(30000), 60000), 1)
	t.describe("%d new events from %d sensors, each answered when it is on disk", len(places), atOnce)
	edge, err := t.edge(ours, defaultZoom)
	if err != nil {
		return err
	}
	before, began := edge.processorTime(), time.Now()
	times, err := reportAll(edge, places)
	if err != nil {
		return err
	}
	took, busy := time.Since(began), edge.processorTime()-before
	f := timed(ours, times)
	f.PerSecond, f.CPU, f.Resident = float64(len(places))/took.Seconds(), microsecondsEach(busy, len(places)), edge.residentBytes()/(1<<20)

	t.progress("killing the edge, and counting the events that it kept")
	edge.servers[0].kill()
	if edge, err = t.edge(ours, defaultZoom); err != nil {
		return err
	}
	if f.Checked, err = liveEvents(edge); err != nil {
		return err
	} else if f.Checked != len(places) {
		return fmt.Errorf("%d events were acknowledged, and %d outlived a kill", len(places), f.Checked)
	}
	t.row.Figures = append(t.row.Figures, f)
	t.row.atLeast("reports a second", f.PerSecond, 5000)
	return nil
}

func (c *contender) client() (*client.Client, error) {
	return client.New(client.Config{URL: "http://" + c.http, Timeout: patience, RetryFor: client.NoRetries})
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
		route = append(route, stop{tile, subscribePacket(tile.Topic()), unsubscribePacket(tile.Topic())})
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

func (t *trial) tileChange() error {
	const changes = 50
	events := scatter(t.scaled(10000), 1)
	t.describe("%d vehicles change tile among %d live events; the peers have none", atOnce, len(events))
	edge, err := t.edge(ours, defaultZoom)
	if err == nil {
		_, err = reportAll(edge, events)
	}
	if err != nil {
		return err
	}
	all := []*traffic{{contender: edge, live: map[quadkey.Tile]int{}}}
	for _, p := range events {
		for _, tile := range (hazard{p, near}).cover(defaultZoom).Tiles() {
			all[0].live[tile]++
		}
	}
	for _, name := range t.installed(mosquitto, stock) {
		c, err := t.peer(name)
		if err != nil {
			return err
		}
		all = append(all, &traffic{contender: c})
	}
	for _, tr := range all {
		for i := range atOnce {
			vehicle, err := dialMQTT(tr.mqtt, "vehicle-"+strconv.Itoa(i), "")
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

func (t *trial) memory() error {
	places := scatter(t.scaled(10000), 1)
	t.describe("%d idle vehicles, each subscribed to its tile", len(places))
	var idle group
	for _, p := range places {
		idle.Vehicles = append(idle.Vehicles, topicAt(p))
	}
	for _, name := range slices.Concat([]string{ours}, t.installed(mosquitto, stock)) {
		start := t.peer
		if name == ours {
			start = func(name string) (*contender, error) { return t.edge(name, defaultZoom) }
		}
		c, err := start(name)
		if err != nil {
			return err
		}
		before := c.residentBytes()
		if err := t.join(c, idle); err != nil {
			return err
		}
		t.settle(time.Second)
		after := c.residentBytes()
		t.row.Figures = append(t.row.Figures, Figure{Contender: name, PerClient: (after - before) / 1024 / float64(len(places)), Resident: after / (1 << 20)})
	}
	if peer, _ := t.row.figure(stock); peer.PerClient > 0 {
		t.row.atMost("× stock mochi's memory for a vehicle", t.row.Figures[0].PerClient/peer.PerClient, 0.25)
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
