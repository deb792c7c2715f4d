package cp

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

const (
	ms         = time.Millisecond
	car        = its.TrafficParticipantTypePassengerCar
	pedestrian = its.TrafficParticipantTypePedestrian
)

var (
	noon     = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	crossing = geo.Position{Latitude: 49.005306, Longitude: 8.4374089}
	nan      = math.NaN()
)

func newService() *Service { return New(7, 1398, rand.New(rand.NewPCG(1, 2))) }

func object(id string, class its.TrafficParticipantType, x, y, vx, vy float64) Object {
	return Object{ID: id, Class: class, X: x, Y: y, VX: vx, VY: vy, Length: nan, Width: nan, Heading: nan}
}

func frame(at time.Duration, objects ...Object) *Frame {
	return &Frame{Origin: crossing, Measured: noon.Add(at), SensorTime: its.Some(at), Objects: objects}
}

func put(t *testing.T, s *Service, at time.Duration, objects ...Object) {
	t.Helper()
	if f := frame(at, objects...); errors.Join(f.Validate(), s.Put(f, at)) != nil {
		t.Fatalf("the frame at %v is refused", at)
	}
}

func generate(t *testing.T, s *Service, path Path, at, gap time.Duration) (messages []*cpm.Message, objects []Perceived) {
	t.Helper()
	batches, _, _ := s.Generate(path, at, gap)
	for _, batch := range batches {
		for _, wire := range batch.CPMs {
			m, err := cpm.Decode(wire)
			if err != nil || len(wire) > maxMessage {
				t.Fatalf("%d bytes, %v", len(wire), err)
			}
			messages = append(messages, m)
			for o, ok := range Objects(m) {
				if objects = append(objects, o); !ok || !batch.Area.Contains(o.Position) {
					t.Fatalf("%+v in %+v", o, batch.Area)
				}
			}
		}
	}
	return messages, objects
}

func TestRulesOfInclusion(t *testing.T) {
	turning := func(degreesPerFrame float64) func(float64) Object {
		return func(n float64) Object {
			sin, cos := math.Sincos((n*degreesPerFrame - 2) * math.Pi / 180) // through north
			return object("a", car, 0, 0, 5*sin, 5*cos)
		}
	}
	for name, c := range map[string]struct {
		at   func(frame float64) Object
		want []int
	}{
		"a parked car":     {func(float64) Object { return object("a", car, 0, 0, 0, 0) }, []int{0, 10}},
		"a person":         {func(float64) Object { return object("a", pedestrian, 0, 0, 0, 0) }, []int{0, 5, 10}},
		"more than 4 m":    {func(n float64) Object { return object("a", car, 1.1*n, 0, nan, nan) }, []int{0, 4, 8}},
		"over 0.5 m/s":     {func(n float64) Object { return object("a", car, 0, 0, 5+0.2*n, 0) }, []int{0, 3, 6, 9}},
		"4 degrees":        {turning(0.7), []int{0, 6}},
		"noise at a stand": {func(n float64) Object { return object("a", car, 0, 0, 0.1*math.Cos(n), 0.1*math.Sin(n)) }, []int{0, 10}},
	} {
		s, got := newService(), []int(nil)
		for n := range 12 {
			at := time.Duration(n)*100*ms + time.Duration(n%3)*15*ms // a sensor's jitter
			put(t, s, at, c.at(float64(n)))
			if _, objects := generate(t, s, Network, at, 0); len(objects) > 0 {
				got = append(got, n)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s is sent in frames %v, want %v", name, got, c.want)
		}
	}
}

func TestOneOverduePersonBringsAllButNoCar(t *testing.T) {
	s := newService()
	all := []Object{object("a", pedestrian, 0, 0, 0, 0), object("b", pedestrian, 1, 0, 0, 0), object("c", car, 9, 0, 0, 0)}
	for _, step := range []struct {
		at         time.Duration
		seen, want int
	}{{0, 1, 1}, {300 * ms, 3, 2}, {400 * ms, 3, 0}, {500 * ms, 3, 2}} {
		put(t, s, step.at, all[:step.seen]...)
		if _, got := generate(t, s, Network, step.at, 0); len(got) != step.want {
			t.Errorf("at %v: %+v", step.at, got)
		}
	}
}

func TestAnEmptyViewIsSentEachSecond(t *testing.T) {
	s, sent := newService(), 0
	for at := time.Duration(0); at < 3*time.Second; at += 100 * ms {
		put(t, s, at)
		messages, _ := generate(t, s, Network, at, 0)
		for _, m := range messages {
			if sent++; m.Payload.CpmContainers[1].ContainerId != cpm.SensorInformationContainerID {
				t.Errorf("%+v", m)
			}
		}
	}
	if sent != 3 {
		t.Errorf("%d CPMs", sent)
	}
}

func TestAFastSensorIsPacedAndItsNewestFrameIsNotLost(t *testing.T) {
	s, sent := newService(), 0
	for n := range 100 {
		at := time.Duration(n) * 10 * ms
		put(t, s, at, object("a", car, 5*float64(n), 0, nan, nan))
		messages, _ := generate(t, s, Network, at, 0)
		sent += len(messages)
	}
	_, wait, waiting := s.Generate(Network, 990*ms, 0)
	_, last := generate(t, s, Network, 990*ms+wait, 0)
	if east, _ := geo.Offset(crossing, last[0].Position); sent != 10 || !waiting || math.Abs(east-495) > 0.01 {
		t.Errorf("%d CPMs, then %v m east", sent, east)
	}
}

func TestABusyRadioSlowsOnlyItselfAndMissesNoDeadline(t *testing.T) {
	s := newService()
	var sent [2][]time.Duration
	var ids [2]uint16
	for at := time.Duration(0); at < 4*time.Second; at += 100 * ms {
		put(t, s, at, object("parked", car, 0, 0, 0, 0), object("fast", pedestrian, at.Seconds()*50, 0, 0, 0))
		for path, gap := range []time.Duration{Network: 0, Radio: 700 * ms} {
			if _, objects := generate(t, s, Path(path), at, gap); len(objects) > 0 {
				sent[path], ids[path] = append(sent[path], at), objects[len(objects)-1].ID
				if Path(path) == Radio && len(objects) != 2 {
					t.Errorf("at %v the parked car is left out, and the next CPM is too late for it", at)
				}
			}
		}
	}
	if len(sent[Network]) != 40 || len(sent[Radio]) != 6 || ids[Network] != ids[Radio] {
		t.Errorf("%v, ids %v", sent, ids)
	}
}

func TestALargeFrameIsSplitAndWhatIsLeftFollows(t *testing.T) {
	for _, sdu := range []int{1398, 400} {
		s := New(7, sdu, rand.New(rand.NewPCG(1, 2)))
		var crowd []Object
		for i := range 9 * s.perMessage { // with every field, and the class that takes the most bits
			crowd = append(crowd, Object{fmt.Sprint(i), its.TrafficParticipantTypeCyclist, float64(i), -MaxOffset, MaxVelocity, -MaxVelocity, 2, 1, 360})
		}
		put(t, s, 0, crowd...)
		batches, wait, waiting := s.Generate(Network, 0, 0)
		ids := map[uint16]bool{}
		for i, wire := range batches[0].CPMs {
			m, _ := cpm.Decode(wire)
			if info := m.Payload.ManagementContainer.SegmentationInfo.Value; int(info.ThisMsgNo) != i+1 || info.TotalMsgNo != 8 || len(wire) > min(sdu-4, maxMessage) {
				t.Errorf("%+v has %d bytes", info, len(wire))
			}
			for o := range Objects(m) {
				ids[o.ID] = true
			}
		}
		_, rest := generate(t, s, Network, wait, 0)
		for _, o := range rest {
			ids[o.ID] = true
		}
		if !waiting || len(rest) != s.perMessage || len(ids) != len(crowd) {
			t.Errorf("%d of %d objects, %d of them later", len(ids), len(crowd), len(rest))
		}
	}
}

func TestIDsAreShortLivedAndNotShared(t *testing.T) {
	s := newService()
	var ids []uint16
	for at := time.Duration(0); at < 150*time.Second; at += time.Second {
		put(t, s, at, object("1", car, 0, 0, 0, 0))
		_, objects := generate(t, s, Network, at, 0)
		ids = append(ids, objects[0].ID)
	}
	if ids = slices.Compact(ids); len(ids) != 3 {
		t.Errorf("a car that stays has the ids %v", ids)
	}

	// Sensors that name every object anew use up the ids, and never share one.
	s, seen := newService(), map[uint16]bool{}
	for n := range 40 {
		f := frame(0)
		f.Sensor = fmt.Sprint(n)
		for i := range MaxObjects {
			f.Objects = append(f.Objects, object(fmt.Sprint(i), car, 0, 0, 0, 0))
		}
		_ = s.Put(f, 0)
	}
	for _, src := range s.sources.All(0) {
		for _, track := range src.seen {
			seen[uint16(track.id)] = true
		}
	}
	if len(seen) != maxIDs || s.Counters()["drop_no_object_id"] != 40*MaxObjects-maxIDs {
		t.Errorf("%d ids, %v", len(seen), s.Counters())
	}
}

func TestObjectsKeepTheirValues(t *testing.T) {
	for class := range its.TrafficParticipantType(len(classNames)) {
		s := newService()
		put(t, s, 0, Object{"a", class, -1000.004, 700.126, -3, 3, 4.21, 1.8, nan}, Object{"b", class, 0, 0, 0, 0, 0, 30, 200})
		messages, got := generate(t, s, Network, 0, 0)
		a, b := got[0], got[1]
		if geo.Distance(a.Position, geo.Shift(crossing, -1000.004, 700.126)) > 0.01 || a.Class != class || a.Station != 7 || !a.Measured.Equal(noon) ||
			math.Abs(a.Speed-4.243) > 0.01 || a.Heading != 315 || a.Length != 4.3 || a.Width != 1.8 || b.Heading != 200 || !math.IsNaN(b.Length) || b.Width != 25.5 {
			t.Errorf("%+v", got)
		}
		// North-west is 135° anticlockwise from east.
		if yaw := messages[0].Payload.CpmContainers[2].ContainerData.PerceivedObjectContainer.PerceivedObjects[0].Angles.Value.ZAngle.Value; yaw != 1350 {
			t.Errorf("zAngle %d", yaw)
		}
	}
}

func TestRefusals(t *testing.T) {
	good := object("a", car, 0, 0, 0, 0)
	for want, objects := range map[string][]Object{
		"objects[1].x: 1311 is outside":      {good, object("b", car, 1311, 0, 0, 0)},
		"objects[0].y: missing":              {object("b", car, 0, nan, 0, 0)},
		"objects[0].vy: missing":             {object("b", car, 0, 0, 1, nan)},
		"objects[0].vx: -Inf is outside":     {object("b", car, 0, 0, math.Inf(-1), 0)},
		"objects[0].id: missing":             {object("", car, 0, 0, 0, 0)},
		"objects[1].id: objects[0] has the":  {good, good},
		"objects: 1001 are more than the li": make([]Object, 1001),
	} {
		if err := frame(0, objects...).Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%v, want %s", err, want)
		}
	}

	s := newService()
	put(t, s, time.Second)
	if a, b := s.Put(frame(time.Second), time.Second), s.Put(frame(0), time.Second); !errors.Is(a, ErrOrder) || !errors.Is(b, ErrOrder) {
		t.Error(a, b)
	}
	if err := s.Put(frame(0), time.Second+silence); err != nil {
		t.Errorf("a sensor that starts anew: %v", err)
	}
	for sensor, limit := range map[string]int{"named": MaxOrigins, "": MaxSources} {
		s := newService()
		for n := range limit + 1 {
			if err := s.Put(&Frame{Sensor: sensor, Origin: geo.Shift(crossing, float64(n), 0)}, 0); errors.Is(err, ErrSources) != (n == limit) {
				t.Errorf("origin %d of %q: %v", n, sensor, err)
			}
		}
	}
}

func TestAVehicleKnowsItself(t *testing.T) {
	// It drives north at 20 m/s, and its fix is half a second older than the objects.
	own := Perceived{Class: car, Position: geo.Shift(crossing, 0, -10), Speed: 20, Measured: noon.Add(-500 * ms)}
	at := func(station uint32, class its.TrafficParticipantType, east, north, speed, heading float64) Perceived {
		return Perceived{Station: station, Class: class, Position: geo.Shift(crossing, east, north), Speed: speed, Heading: heading, Measured: noon}
	}
	cases := []struct {
		name string
		Perceived
		self bool
	}{
		{"itself, with an error of 1 m", at(1, car, 1, 0, 20, 1), true},
		{"itself by a second sensor", at(1, 0, 1.2, 0.5, nan, nan), true},
		{"a car alongside", at(1, car, -2.6, 0, 20, 0), false},
		{"a cyclist alongside", at(2, its.TrafficParticipantTypeCyclist, 0.5, 0, 20, 0), false},
		{"an oncoming car", at(3, car, -2, 0, 20, 180), false},
		{"the next lane", at(4, car, 3.5, 0, 20, 0), false},
		{"itself by another station", at(5, car, 0, 2.5, 19, 359), true},
		{"a car where its fix was", at(6, car, 0, -10, 20, 0), false},
	}
	self := NewSelf(own, func(yield func(Perceived) bool) {
		for _, c := range cases {
			yield(c.Perceived)
		}
	})
	for _, c := range cases {
		if self.Is(c.Perceived) != c.self {
			t.Errorf("%s: taken for itself is %t", c.name, !c.self)
		}
	}
}
