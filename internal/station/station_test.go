package station

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position"
	"github.com/tilecast/tilecast/internal/station/ca"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

var (
	noon   = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	hazard = geo.Position{Latitude: 44.5, Longitude: 11.3}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type road struct {
	*clock.Virtual
	medium *link.Medium
}

func newRoad() road {
	c := clock.NewVirtual(noon)
	return road{c, link.NewMedium(link.MediumConfig{Clock: c})}
}

func (r road) add(east float64, config Config) *Station {
	config.Clock, config.Position = r.Virtual, new(geo.Shift(hazard, east, 0))
	if config.Link == nil {
		config.Link = r.medium.Attach(*config.Position)
	}
	return must(New(config))
}

func warning(sequence its.SequenceNumber, now time.Time, validity its.DeltaTimeSecond) *its.DENM {
	m := den.NewDENM(hazard, its.NewCause(94, 0), geo.LessThan200m, now, validity)
	den.Stamp(m, 1, its.ActionId{OriginatingStationId: 1, SequenceNumber: sequence}, now, 0)
	return m
}

func broadcast(m *its.DENM) router.Request {
	return den.Broadcast(m.Denm.Management.ActionId, must(m.AppendUPER(nil)), geo.NewCircle(hazard, 200))
}

func TestAVehicleWithBothLinksIsWarnedOnce(t *testing.T) {
	r := newRoad()
	var told []string
	roadside := r.add(0, Config{ID: 1, Type: Roadside})
	car := r.add(100, Config{ID: 2, Type: PassengerCar, OnWarning: func(w Warning) {
		told = append(told, string(w.Outcome)+map[bool]string{true: " by radio"}[w.Packet.Radio])
		if w.DENM == nil || w.Area.A != 200 {
			t.Errorf("%+v", w)
		}
	}})
	r.add(300, Config{ID: 3, Type: PassengerCar, OnWarning: func(Warning) { t.Error("a car outside the area was warned") }})
	onAir := func(m *its.DENM) {
		q := broadcast(m)
		q.RepeatInterval, q.RepeatFor = time.Second, time.Minute
		must(0, roadside.Send(q))
		r.Advance(3 * time.Second)
	}
	byMQTT := func(m *its.DENM) { must(car.Accept(must(roadside.Build(broadcast(m))))) }

	first := warning(1, r.Now(), 60)
	onAir(first)
	byMQTT(first)
	update := warning(1, r.Now(), 60)
	byMQTT(update)
	r.Advance(3 * time.Second) // the radio still repeats the first
	onAir(update)
	if n := len(car.LDM.Events(nil)); n != 1 {
		t.Errorf("%d events in the LDM", n)
	}
	onAir(den.Terminate(update.Denm.Management, 1, r.Now(), r.Now().Add(time.Minute)))
	byMQTT(update)
	onAir(warning(2, r.Now(), 5))
	r.Advance(2 * time.Minute)
	if want := []string{"new by radio", "updated", "cancelled by radio", "new by radio", "expired"}; !slices.Equal(told, want) || car.State().Events != 0 {
		t.Errorf("told %q, want %q; %+v", told, want, car.State())
	}
}

func TestWarningsFromManyGoroutinesStayInOrder(t *testing.T) {
	var last its.TimestampIts
	c := clock.NewVirtual(noon)
	var s *Station
	s = must(New(Config{Clock: c, Position: &hazard, OnWarning: func(w Warning) {
		if revision := w.DENM.Denm.Management.ReferenceTime; revision <= last {
			t.Errorf("revision %d after %d", revision, last)
		}
		last = w.DENM.Denm.Management.ReferenceTime
		must(s.Accept(w.Packet.Raw)) // a callback may call the station
	}}))
	var paths sync.WaitGroup
	for range 4 {
		paths.Go(func() {
			for i := range time.Duration(300) {
				must(s.Accept(must(s.Build(broadcast(warning(1, noon.Add(i*time.Millisecond), 60))))))
			}
		})
	}
	if paths.Wait(); last != its.NewTimestamp(noon)+299 {
		t.Error("the last revision was not told")
	}
}

func TestUplinkNeedsNoRadio(t *testing.T) {
	c := clock.NewVirtual(noon)
	edge := must(New(Config{Clock: c, ID: 1, Type: Roadside}))
	var ports []uint16
	car := must(New(Config{Clock: c, ID: 2, Type: PassengerCar, Position: &hazard, CAMs: true, Uplink: func(port uint16, packet []byte) {
		ports = append(ports, port)
		must(edge.Accept(packet))
	}}))
	c.Advance(1500 * time.Millisecond)
	must(0, car.Send(broadcast(warning(1, c.Now(), 60))))
	car.Pause()
	c.Advance(2 * time.Second)
	if state := edge.State(); !slices.Equal(ports, []uint16{2001, 2001, 2002}) || state.Stations != 1 || state.Events != 1 || state.Neighbours != 0 {
		t.Errorf("uplink %v, %+v", ports, state)
	}
}

func TestLDMAsGeoJSON(t *testing.T) {
	r := newRoad()
	roadside := r.add(0, Config{ID: 1, Type: Roadside})
	ambulance := r.add(0, Config{ID: 2, Type: 10, CAMs: true, Vehicle: ca.Vehicle{Length: 6.2, Role: its.VehicleRoleEmergency, Siren: true}})
	r.add(400, Config{ID: 3, Type: PassengerCar, CAMs: true})
	ambulance.Move(position.Fix{Valid: true, Position: hazard, Speed: 12.5, Heading: math.NaN()})
	must(0, ambulance.Send(broadcast(warning(9, noon, 60))))
	r.Advance(500 * time.Millisecond)

	collection := roadside.LDM.GeoJSON(new(geo.NewCircle(geo.Shift(hazard, 10, 0), 100)))
	delete(collection.Features[0].Properties, "heardAt")
	const point = `"type":"Feature","geometry":{"type":"Point","coordinates":[11.3,44.5]},`
	want := `{"features":[{"id":"station/2",` + point + `"properties":{"kind":"station","length":6.2,"lightBar":false,"role":"emergency",` +
		`"signature":"unsigned","siren":true,"speed":12.5,"stationId":2,"stationType":10,"via":"radio"}},` +
		`{"id":"event/1/9",` + point + `"properties":{"actionId":{"sequenceNumber":9,"stationId":1},"area":{"shape":"circle","radius":200},"areaCenter":[11.3,44.5],` +
		`"cause":"stationaryVehicle","detectedAt":"2026-03-01T12:00:00.000Z","expiresAt":"2026-03-01T12:01:00.000Z","kind":"event",` +
		`"signature":"unsigned","subCause":0,"via":"radio"}}],"type":"FeatureCollection"}`
	if got := string(must(json.Marshal(collection))); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	for east, want := range map[float64]int{150: 1, 250: 0} {
		if got := roadside.LDM.Events(new(geo.NewCircle(geo.Shift(hazard, east, 0), 10))); len(got) != want {
			t.Errorf("%d events matter %v m away", len(got), east)
		}
	}
	ambulance.Move(position.Fix{})
	r.Advance(ldm.StationLifetime)
	if left := roadside.LDM.Stations(nil); len(left) != 1 || left[0].ID != 3 {
		t.Errorf("after the ambulance lost its fix: %+v", left)
	}
}

func TestTsharkReadsOurCAMs(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	r := newRoad()
	var pcap bytes.Buffer
	recorder := must(link.NewRecorder(nil, &pcap, r.Virtual, nil))
	mib := router.DefaultMIB()
	mib.BeaconInterval = 0
	for _, config := range []Config{
		{ID: 1, Type: Roadside},
		{ID: 2, Type: PassengerCar, Vehicle: ca.Vehicle{Length: 4.51, Width: 1.8}},
		{ID: 3, Type: 10, Vehicle: ca.Vehicle{Role: its.VehicleRoleEmergency, Siren: true}},
		{ID: 4, Type: 8, Vehicle: ca.Vehicle{Role: its.VehicleRoleRoadWork, LightBar: true, Length: 200}},
	} {
		config.Link, config.MIB, config.CAMs = recorder, mib, true
		s := r.add(0, config)
		s.Move(position.Fix{Valid: true, Position: hazard, Speed: 13.9, Heading: 271.5, Altitude: math.NaN()})
		r.Advance(500 * time.Millisecond)
		s.Close()
	}
	command := exec.Command(tshark, "-r", "-", "-T", "fields", "-E", "separator=,")
	for field := range strings.FieldsSeq(`its.stationID cam.stationType geonw.src_pos.addr.type geonw.ch.flags.mob geonw.ch.tc.id its.latitude its.altitudeValue
		cam.highFrequencyContainer its.speedValue its.headingValue its.vehicleLengthValue cam.vehicleWidth cam.vehicleRole cam.specialVehicleContainer
		its.LightBarSirenInUse.lightBarActivated its.LightBarSirenInUse.sirenActivated _ws.malformed`) {
		command.Args = append(command.Args, "-e", field)
	}
	command.Stdin = &pcap
	const want = `1,15,15,0,2,445000000,800001,1,,,,,,,,,
2,5,5,1,2,445000000,800001,0,1390,2715,46,18,0,,,,
3,10,10,1,2,445000000,800001,0,1390,2715,1023,62,6,5,0,1,
4,8,8,1,2,445000000,800001,0,1390,2715,1022,62,4,3,1,0,
`
	if got, err := command.Output(); err != nil || string(got) != want {
		t.Errorf("tshark read\n%s%v", got, err)
	}
}

// feed is a link that hears what the test gives it.
type feed struct {
	link.Link
	hear func(link.Frame)
}

func newFeed() *feed { return &feed{Link: link.NewMedium(link.MediumConfig{}).Attach(hazard)} }

func (f *feed) Listen(hear func(link.Frame)) { f.hear = hear }
func (f *feed) Send(link.Frame) error        { return nil }

func TestHearsOtherMakersStations(t *testing.T) {
	for name, want := range map[string]struct{ stations, warnings bool }{
		"cam2-signed-car.pcapng":  {stations: true},
		"cam2-unsigned.pcapng":    {stations: true},
		"cam1-gn0-signed.pcapng":  {stations: true},
		"denm2-signed-tsb.pcapng": {warnings: true},
		"denm1-gn0-gbc.pcapng":    {},
	} {
		file := must(os.ReadFile(filepath.Join(testenv.Shared(t, "captures"), name)))
		frames := must(pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions))
		radio, c := newFeed(), clock.NewVirtual(time.Unix(0, 0))
		var stations, warnings bool
		s := must(New(Config{
			Clock: c, Type: Roadside, Position: &hazard, Link: radio, DCC: dcc.Off,
			OnCAM: func(ldm.Station) { stations = true }, OnWarning: func(w Warning) { warnings = w.Area.Validate() == nil },
		}))
		for frame, info, err := frames.ReadPacketData(); err == nil; frame, info, err = frames.ReadPacketData() {
			if frame[12] == 0x89 {
				c.Step(info.Timestamp.Sub(c.Now()))
				radio.hear(link.Frame{Destination: link.Broadcast, Source: link.Address(frame[6:]), Payload: frame[14:]})
			}
		}
		n := s.Counters()
		if refused := n["gn_drop_malformed"] + n["gn_drop_signature_refused"] + n["ca_drop_malformed"] + n["den_drop_malformed"]; refused > 0 ||
			n["gn_delivered"] == 0 || want.stations && !stations || want.warnings && !warnings {
			t.Errorf("%s: stations %v, warnings %v, %v", name, stations, warnings, n)
		}
	}
}

// On the system's clock, timers and receptions run on many goroutines at once.
func TestStationsInRealTime(t *testing.T) {
	medium := link.NewMedium(link.MediumConfig{})
	var warned atomic.Int32
	var stations []*Station
	for id := range uint32(5) {
		s := must(New(Config{ID: id, Position: &hazard, Link: medium.Attach(hazard), CAMs: true, OnWarning: func(Warning) { warned.Add(1) }}))
		defer s.Close()
		stations = append(stations, s)
	}
	q := broadcast(warning(1, time.Now(), 600))
	q.RepeatInterval, q.RepeatFor = 100*time.Millisecond, time.Hour
	must(0, stations[0].Send(q))
	testenv.Eventually(t, "all know each other and the warning", func() bool {
		return !slices.ContainsFunc(stations, func(s *Station) bool {
			s.Move(position.At(time.Now(), hazard))
			return s.State().Stations != 4 || s.Counters()["gn_received"] < 10
		}) && warned.Load() == 4
	})
}
