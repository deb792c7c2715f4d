package station

import (
	"encoding/binary"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// crowd plays one driving car's CAMs under many names: two long ones, with their
// path history, to eight short.
type crowd struct {
	radio   *feed
	station *Station
	packets [][]byte
}

func newCrowd(c clock.Clock) *crowd {
	crowd := &crowd{radio: newFeed()}
	drive := clock.NewVirtual(noon)
	car := must(New(Config{Clock: drive, Type: PassengerCar, CAMs: true, Uplink: func(_ uint16, packet []byte) { crowd.packets = append(crowd.packets, packet) }}))
	for i := range 100 {
		car.Move(position.Fix{Valid: true, Position: geo.Shift(hazard, 0, 4.5*float64(i)), Speed: 45})
		drive.Advance(100 * time.Millisecond)
	}
	crowd.packets = crowd.packets[len(crowd.packets)-10:]
	crowd.station = must(New(Config{Clock: c, Type: Roadside, Position: &hazard, Link: crowd.radio, DCC: dcc.Off}))
	return crowd
}

// hear gives the station a frame of its own, as a real link does.
func (c *crowd) hear(sender, round int) {
	const midAt, camAt = 14, 44
	packet := slices.Clone(c.packets[(sender+round)%len(c.packets)])
	binary.BigEndian.PutUint32(packet[midAt+2:], uint32(sender))
	binary.BigEndian.PutUint32(packet[camAt+2:], uint32(sender))
	binary.BigEndian.PutUint16(packet[camAt+6:], uint16(round))
	c.radio.hear(link.Frame{Source: link.Address(packet[midAt:]), Destination: link.Broadcast, Payload: packet})
}

func heapMB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

func TestTablesAreBoundedWithManySenders(t *testing.T) {
	c := newCrowd(clock.NewVirtual(noon))
	for sender := range 100_000 {
		c.hear(sender, 0)
	}
	state, counters := c.station.State(), c.station.Counters()
	if state.Stations != ldm.MaxStations || state.Sources != router.DefaultMIB().MaxEntries || state.Neighbours != 1024 ||
		counters["ldm_stations_evicted"] != 100_000-ldm.MaxStations {
		t.Errorf("%+v, %v", state, counters)
	}
	if _, kept := c.station.LDM.Station(99_999); !kept {
		t.Error("the latest sender is missing")
	}
}

// BenchmarkCAMIntake takes CAMs from the link into the LDM. Run it with -cpu 1.
func BenchmarkCAMIntake(b *testing.B) {
	for _, c := range []struct {
		name    string
		senders int
	}{{"500 senders", 500}, {"100000 senders", 100_000}, {"all different", 1 << 30}} {
		b.Run(c.name, func(b *testing.B) {
			before := heapMB()
			crowd := newCrowd(clock.System{})
			defer crowd.station.Close()
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				crowd.hear(i%c.senders, i/c.senders)
			}
			if n := crowd.station.Counters()["ldm_cams"]; n != uint64(b.N) {
				b.Fatalf("%d of %d reached the LDM", n, b.N)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "CAMs/s")
			b.ReportMetric(heapMB()-before, "heap-MB")
		})
	}
}

// BenchmarkTwoThousandStations simulates a second of a 40 km road for each
// iteration: a car every 20 m, which hears fifty others.
func BenchmarkTwoThousandStations(b *testing.B) {
	before := heapMB()
	r := newRoad()
	var cars []*Station
	for i := range 2000 {
		cars = append(cars, r.add(20*float64(i), Config{ID: uint32(i), Type: PassengerCar, CAMs: true}))
	}
	for b.Loop() {
		for range 10 {
			for i, car := range cars {
				car.Move(position.Fix{Valid: true, Position: geo.Shift(hazard, 20*float64(i)+15*r.Now().Sub(noon).Seconds(), 0), Speed: 15, Heading: 90})
			}
			r.Advance(100 * time.Millisecond)
		}
	}
	b.ReportMetric(float64(r.medium.Counters()["received"])/float64(b.N), "receptions/op")
	b.ReportMetric(1000*(heapMB()-before)/float64(len(cars)), "heap-KB/station")
	runtime.KeepAlive(cars)
}

// Any bytes from MQTT give an indication or an error, and a map that can be shown.
func FuzzAccept(f *testing.F) {
	c := newCrowd(clock.NewVirtual(noon))
	f.Add(c.packets[0])
	f.Add(must(c.station.Build(broadcast(warning(1, noon, 60)))))
	f.Add([]byte{geonet.Version<<4 | 2, 0, 5, 1, 3, 0x81, 0})
	f.Fuzz(func(t *testing.T, packet []byte) {
		s := must(New(Config{Clock: clock.NewVirtual(noon), Position: &hazard}))
		_, _ = s.Accept(packet)
		for _, within := range []*geo.Area{nil, new(geo.NewCircle(hazard, 1000))} {
			if _, err := s.LDM.GeoJSON(within).MarshalJSON(); err != nil {
				t.Fatal(err)
			}
		}
	})
}
