package bench

import (
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	objectsInFrame = 50
	framePeriod    = 100 * time.Millisecond
)

// sensorAt spaces the sensors so that no vehicle is near two.
func sensorAt(i int) geo.Position { return geo.Shift(here, 3000*float64(i), 0) }

func objectTopicAt(p geo.Position) string {
	return string(quadkey.At(p, defaultZoom).AppendPath([]byte(topic.CPMRoot)))
}

// watch starts a process of sensors and of the vehicles near them.
func (t *trial) watch(name string, p framePlan) (*contender, error) {
	c := &contender{name: name}
	return c, t.direct(c, "frames", p)
}

func (t *trial) objects() error {
	p := framePlan{Sensors: min(t.scaled(200), 20), Vehicles: t.scaled(100)}
	t.describe("%d sensors at 10 Hz with %d objects each, and %d vehicles near each sensor", p.Sensors, objectsInFrame, p.Vehicles)
	edge, err := t.edge(ours, defaultZoom)
	if err != nil {
		return err
	}
	bare, err := t.peer(floor, access{})
	if err != nil {
		return err
	}
	if err := t.join(edge, inOneTile(edge, here, 1)); err != nil {
		return err
	}
	p.MQTT, p.HTTP = edge.mqtt, edge.http
	onEdge, err := t.watch(ours, p)
	if err != nil {
		return err
	}
	sample, err := onEdge.order(frameTurn{Frames: 3})
	if err != nil {
		return err
	}
	p.MQTT, p.HTTP, p.Payload = bare.mqtt, "", sample.Payload
	onFloor, err := t.watch(floor, p)
	if err != nil {
		return err
	}

	// A gap that is no multiple of the sensors' lets the warnings meet every moment of a frame.
	frames := frameTurn{Frames: 2 + t.repeats(18)}
	warnings := turn{Gap: 23300 * time.Microsecond}
	warnings.Warnings = int(time.Duration(frames.Frames-1) * framePeriod / warnings.Gap)
	const idle, busy = "a warning, idle", "a warning, meanwhile"
	times, checked, cpu := map[string][]time.Duration{}, map[string]int{}, map[string]time.Duration{}
	for range t.repeats(3) {
		var results [4]outcome
		var both errgroup.Group
		if results[2], err = edge.order(warnings); err != nil {
			return err
		}
		before := edge.processorTime()
		both.Go(func() (err error) { results[0], err = onEdge.order(frames); return err })
		both.Go(func() (err error) {
			time.Sleep(framePeriod / 2)
			results[3], err = edge.order(warnings)
			return err
		})
		if err := both.Wait(); err != nil {
			return err
		}
		cpu[ours] += edge.processorTime() - before
		before = bare.processorTime()
		if results[1], err = onFloor.order(frames); err != nil {
			return err
		}
		cpu[floor] += bare.processorTime() - before
		for i, name := range []string{ours, floor, idle, busy} {
			times[name], checked[name] = append(times[name], results[i].Times[0]...), checked[name]+results[i].Checked
		}
	}
	for _, name := range []string{ours, floor, idle, busy} {
		f := timed(name, times[name])
		f.Checked, f.CPU = checked[name], microsecondsEach(cpu[name], checked[name])
		t.row.Figures = append(t.row.Figures, f)
	}
	f := t.row.Figures
	t.row.atMost(fmt.Sprintf("p99, ms, against 10 or 1.5 × the %s's", floor), f[0].P99, max(10, float64(int(150*f[1].P99))/100))
	t.row.atMost("× a warning's idle time", f[3].P50/f[2].P50, 2)
	return nil
}
