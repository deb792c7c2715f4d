package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/roads/sketch"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/source/sensor"
	"github.com/tilecast/tilecast/internal/source/sensor/detect"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

// roadside is the real sensor and the real vehicle, on the eastbound motorway of sketch.Town.
type roadside struct {
	ctx context.Context
	// lidar takes the frames, and changes tells what the detector made of each.
	lidar   net.Conn
	changes chan []detect.Change
	alerts  chan alertAt
	frames  int
}

type alertAt struct {
	state obu.AlertState
	at    time.Time
}

const motorwayY = -9

func (t *trial) alert() (err error) {
	const oneRow = "the row one"
	t.describe("from a sensor's frame to a vehicle's alert, with roads, TLS and signing; the peers pass on one packet")
	a, err := t.secure()
	if err != nil {
		return err
	}
	town := t.path("town.osm")
	if err := os.WriteFile(town, sketch.Town(here).XML(), 0o600); err != nil {
		return err
	}
	edge, err := t.edgeOf(t.Program, ours, a, "--roads", town)
	if err != nil {
		return err
	}
	plain, err := t.edge(oneRow, defaultZoom)
	if err != nil {
		return err
	}
	others, err := t.audience(oneTile(a, 1), []*contender{plain}, floor, mosquitto)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(t.ctx)
	running, ctx := errgroup.WithContext(ctx)
	defer func() {
		stop()
		if failed := running.Wait(); err != nil {
			err = errors.Join(err, failed)
		}
	}()
	r := &roadside{ctx: ctx, changes: make(chan []detect.Change, 1), alerts: make(chan alertAt, 16)}
	if err := r.startVehicle(running, edge, t.path(pkiFolder)); err != nil {
		return err
	}
	if err := r.startSensor(running, edge, town); err != nil {
		return err
	}
	defer r.lidar.Close()
	edge.play = r.take
	_, err = t.race(schedule{turns: 10, warnings: 5}, append([]*contender{edge}, others...)...)
	t.within(oneRow, 3)
	return err
}

// startVehicle drives a vehicle until it is 200 m short of the hazard's place.
func (r *roadside) startVehicle(running *errgroup.Group, edge *contender, pki string) error {
	d, err := edge.access.dialer()
	if err != nil {
		return err
	}
	cfg := obu.Defaults()
	cfg.Broker, cfg.TLS, cfg.PKI.Dir, cfg.NoCAMs = "mqtts://"+edge.mqtt, d.secure, pki, true
	cfg.OnAlert = func(a obu.Alert) {
		select {
		case r.alerts <- alertAt{a.State, time.Now()}:
		case <-r.ctx.Done():
		}
	}
	vehicle, err := obu.New(cfg)
	if err != nil {
		return err
	}
	running.Go(func() error { return vehicle.Run(r.ctx) })
	for x := -300.0; x <= -100; x += 10 {
		fix := obu.At(geo.Shift(here, x, motorwayY))
		fix.Speed, fix.Heading = 30, 90
		vehicle.Move(fix)
	}
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	return vehicle.Settle(ctx)
}

func (r *roadside) startSensor(running *errgroup.Group, edge *contender, town string) error {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	defer listener.Close()
	cfg := sensor.Defaults()
	cfg.Origin, cfg.Lanes, cfg.Objects = new(here), town, "tcp://"+listener.Addr().String()
	cfg.URL, cfg.TLS = "https://"+edge.http, certs.Files{CA: edge.access.CA}
	cfg.Out, cfg.Log = io.Discard, slog.New(slog.DiscardHandler)
	cfg.Thresholds.ClearAfter, cfg.SilentAfter = time.Second, patience
	cfg.OnFrame = func(_ frame.Frame, changes []detect.Change) {
		select {
		case r.changes <- slices.Clone(changes):
		case <-r.ctx.Done():
		}
	}
	running.Go(func() error { return sensor.Run(r.ctx, cfg) })
	_ = listener.SetDeadline(time.Now().Add(patience))
	r.lidar, err = listener.Accept()
	return err
}

// take lets an animal come onto the motorway and leave it, once for each warning.
func (r *roadside) take(t turn) (outcome, error) {
	result := outcome{Times: make([][]time.Duration, 1), Checked: t.Warnings}
	for range t.Warnings {
		animal := fmt.Sprintf(`{"id":%d,"class":"animal","x":100,"y":%d}`, r.frames, motorwayY)
		took, err := r.show(animal, obu.AlertApproaching)
		if err == nil {
			_, err = r.show("", obu.AlertClear)
		}
		if err != nil {
			return result, err
		}
		result.Times[0], result.Cycles = append(result.Times[0], took), append(result.Cycles, took)
	}
	return result, nil
}

// show sends frames of an object until one changes a hazard, and returns the time from that frame to the alert.
func (r *roadside) show(object string, want obu.AlertState) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	var sent time.Time
	for changed := false; !changed; {
		time.Sleep(time.Millisecond)
		r.frames++
		line := fmt.Appendf(nil, `{"time":%d.%d,"objects":[%s]}`+"\n", r.frames/10, r.frames%10, object)
		sent = time.Now()
		if _, err := r.lidar.Write(line); err != nil {
			return 0, err
		}
		select {
		case changes := <-r.changes:
			changed = len(changes) > 0
		case <-ctx.Done():
			return 0, errors.New("the sensor saw no change")
		}
	}
	select {
	case alert := <-r.alerts:
		if alert.state != want {
			return 0, fmt.Errorf("the vehicle's alert is %q in place of %q", alert.state, want)
		}
		return alert.at.Sub(sent), nil
	case <-ctx.Done():
		return 0, fmt.Errorf("the vehicle's alert did not become %q", want)
	}
}
