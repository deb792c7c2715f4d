package station_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
	"github.com/tilecast/tilecast/pkg/station"
	"github.com/tilecast/tilecast/test/testenv"
)

var here = geo.Position{Latitude: 44.5, Longitude: 11.3}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pair(t *testing.T, a, b station.Config) (*station.Station, *station.Station) {
	x, y := testenv.FreeAddr(t), testenv.FreeAddr(t)
	a.Link, b.Link = "udp://"+x+"?listen="+y, "udp://"+y+"?listen="+x
	a.Position, b.Position = here, geo.Shift(here, 100, 0)
	receiver := must(station.Open(b))
	sender := must(station.Open(a))
	t.Cleanup(func() { check(t, errors.Join(sender.Close(), receiver.Close())) })
	return sender, receiver
}

func await(t *testing.T, s *station.Station, wanted func(station.Packet) bool) station.Packet {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for {
		p, err := s.Receive(ctx)
		if check(t, err); wanted(p) {
			return p
		}
	}
}

func anything(station.Packet) bool { return true }

func TestEveryKindArrivesSigned(t *testing.T) {
	pki := t.TempDir()
	must(security.InitLab(pki, security.TicketRequest{}, time.Now()))
	a, b := pair(t, station.Config{PKI: pki, CAMs: true, Type: its.TrafficParticipantTypeBus}, station.Config{PKI: pki})

	check(t, a.Move(geo.Shift(here, 10, 0), 12.5, 90))
	cam := await(t, b, func(p station.Packet) bool { return p.CAM != nil && p.GN.Source.Speed == 1250 }).CAM
	cam.Header, cam.Cam.GenerationDeltaTime = its.ItsPduHeader{}, 4242
	check(t, a.SendCAM(cam))
	if p := await(t, b, func(p station.Packet) bool { return p.CAM != nil && p.CAM.Cam.GenerationDeltaTime == 4242 }); uint32(p.CAM.Header.StationId) != a.ID() {
		t.Error(p.CAM.Header)
	}

	m := new(cpm.Message)
	m.Payload.ManagementContainer.ReferencePosition = its.NewReferencePosition(here.Latitude, here.Longitude)
	m.Payload.CpmContainers = cpm.WrappedCpmContainers{{ContainerId: cpm.OriginatingRsuContainerID}}
	check(t, a.SendCPM(m))
	if p := await(t, b, func(p station.Packet) bool { return p.Port == btp.PortCPM }); p.Trust != "verified" || p.CPM.Header != its.NewHeader(its.MessageIdCpm, its.StationId(a.ID())) {
		t.Errorf("%+v", p)
	}

	check(t, a.Send(4000, []byte("elsewhere"), new(geo.NewCircle(geo.Shift(here, -500, 0), 50))))
	check(t, a.Send(4000, []byte("here"), new(geo.NewCircle(here, 500))))
	if p := await(t, b, func(p station.Packet) bool { return p.Port == 4000 }); string(p.Payload) != "here" || p.GN.Area.A != 500 {
		t.Errorf("%+v", p)
	}
}

func TestAStationWithAPKIDropsWhatIsUnsigned(t *testing.T) {
	pki := t.TempDir()
	must(security.InitLab(pki, security.TicketRequest{}, time.Now()))
	a, b := pair(t, station.Config{}, station.Config{PKI: pki})
	check(t, a.Send(4000, []byte("x"), nil))
	testenv.Eventually(t, "the drop", func() bool { return b.Counters()["gn_drop_unsigned"] > 0 })
}

func TestADENMIsRepeatedUpdatedAndCancelled(t *testing.T) {
	t.Parallel()
	a, b := pair(t, station.Config{Type: station.Roadside}, station.Config{})
	m := station.NewDENM(here, its.CauseCodeTypeAccident, geo.LessThan200m, time.Minute)
	check(t, a.SendDENM(m))
	first, again := await(t, b, anything), await(t, b, anything)
	if string(first.Payload) != string(again.Payload) || first.DENM.Denm.Management.ActionId != m.Denm.Management.ActionId {
		t.Errorf("%x, then %x", first.Payload, again.Payload)
	}
	m.Denm.Situation.Value.InformationQuality = 5
	check(t, a.SendDENM(m))
	update := await(t, b, func(p station.Packet) bool { return p.DENM.Denm.Situation.Value.InformationQuality == 5 }).DENM.Denm.Management
	if was := first.DENM.Denm.Management; update.ActionId != was.ActionId || update.ReferenceTime <= was.ReferenceTime {
		t.Errorf("%+v after %+v", update, was)
	}
	m.Denm.Management.Termination.Set(its.TerminationIsCancellation)
	check(t, a.SendDENM(m))
	if end := await(t, b, func(p station.Packet) bool { return p.DENM.Denm.Management.Termination.Present }); end.DENM.Denm.Situation.Present {
		t.Error("a cancellation has the management container alone")
	}
	if err := a.SendDENM(m); err == nil || !strings.Contains(err.Error(), "no live event") {
		t.Error(err)
	}
}

func TestASlowReceiverLosesTheOldestAndNoDENM(t *testing.T) {
	a, b := pair(t, station.Config{}, station.Config{})
	check(t, a.SendDENM(station.NewDENM(here, its.CauseCodeTypeAccident, geo.LessThan200m, time.Minute)))
	for i := 0; b.Counters()["drop_receive_queue_full"] == 0; i++ {
		check(t, a.Send(4000, fmt.Append(nil, i), nil))
	}
	if p := await(t, b, anything); p.DENM == nil {
		t.Errorf("first comes %+v", p)
	}
	if p := await(t, b, func(p station.Packet) bool { return p.Port == 4000 }); string(p.Payload) == "0" {
		t.Error("the oldest was kept")
	}
}

func TestRefusals(t *testing.T) {
	a, b := pair(t, station.Config{}, station.Config{})
	opening := func(cfg station.Config) error { _, err := station.Open(cfg); return err }
	for want, err := range map[string]error{
		"needs a position":             opening(station.Config{Link: "udp://127.0.0.1:9"}),
		"want ocb://":                  opening(station.Config{Position: here}),
		"no-such-folder":               opening(station.Config{Position: here, PKI: "no-such-folder"}),
		"latitude":                     a.Move(geo.Position{Latitude: math.NaN()}, 0, 0),
		"the radio takes":              a.Send(4000, make([]byte, 2000), nil),
		"cpmContainers[0].containerId": a.SendCPM(&cpm.Message{Payload: cpm.CpmPayload{CpmContainers: make(cpm.WrappedCpmContainers, 1)}}),
		"validity ended":               a.SendDENM(station.NewDENM(here, 1, geo.LessThan50m, 0)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	check(t, a.Send(btp.PortCAM, []byte{2, 2}, nil))
	if p := await(t, b, anything); !errors.Is(p.Err, its.ErrTruncated) || p.CAM != nil {
		t.Errorf("%+v", p)
	}
	check(t, a.Close())
	if _, err := a.Receive(t.Context()); !errors.Is(err, station.ErrClosed) || !errors.Is(a.Send(4000, nil, nil), station.ErrClosed) {
		t.Error(err)
	}
}

func TestReadCapture(t *testing.T) {
	for name, want := range map[string]map[string]int{
		"cam2-cpm2.pcap":          {"unsigned cam": 367, "unsigned cpm": 562},
		"denm2-signed-tsb.pcapng": {"unverified denm": 36},
	} {
		data := string(must(os.ReadFile(filepath.Join(testenv.Shared(t, "captures"), name))))
		got := map[string]int{}
		for p, err := range station.ReadCapture(strings.NewReader(data)) {
			check(t, errors.Join(err, p.Err))
			for kind, is := range map[string]bool{"cam": p.CAM != nil, "denm": p.DENM != nil, "cpm": p.CPM != nil} {
				if is && !p.Time.IsZero() {
					got[p.Trust+" "+kind]++
				}
			}
		}
		if !maps.Equal(got, want) {
			t.Errorf("%s: %v", name, got)
		}
		var last error
		for _, last = range station.ReadCapture(strings.NewReader(data[:len(data)-9])) { //nolint:revive // only the last counts
		}
		if last == nil {
			t.Errorf("%s: a cut file gives no error", name)
		}
	}
}
