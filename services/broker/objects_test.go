package broker_test

import (
	"fmt"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/test/rig"
)

func (f *fixture) perceive(source string, segments ...string) {
	p := &pb.Perception{Source: source, Area: &pb.Area{Latitude: bologna.Latitude, Longitude: bologna.Longitude, A: 300}}
	for _, s := range segments {
		p.Segments = append(p.Segments, &pb.PerceptionSegment{Geonetworking: []byte(s), Json: []byte(s)})
	}
	f.publish("perception", p)
}

func TestObjectsReachVehiclesOnTCPAndWebSocket(t *testing.T) {
	f := start(t)
	segments := []string{"a", strings.Repeat("b", 20_000), strings.Repeat("c", 20_000), "d"}
	tcp, web, released := f.vehicle("cpm/#", "cpm/1"), rig.Connect(t, "ws://"+string(f.Site)+"/mqtt"), f.vehicle("#")
	web.Subscribe("json/cpm/1/2", 1)
	f.perceive("lidar", segments...)
	for _, c := range []*rig.Client{tcp, web} {
		c.Await(len(segments))
		has(t, "a vehicle", c, segments...)
	}
	has(t, "#", released)
	has(t, "a newcomer", f.vehicle("cpm/#"))
}

func TestASlowVehicleGetsTheNewestFrameAndItsWarningsFirst(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells what a socket has still to send")
	}
	f := start(t)
	slow := rig.Dial(t, f.mqtt, 5)
	must(t, slow.Conn.(*net.TCPConn).SetReadBuffer(64<<10))
	_, err := slow.Subscribe(1, "cpm/#", "denm/#")
	must(t, err)
	const frames = 300 // three times what may wait for a client
	quick := f.vehicle("cpm/#")
	for n := range frames {
		f.perceive("lidar", fmt.Sprintf("%03d%10000s", n, ""))
		quick.Await(n + 1)
	}
	f.cast("a", 1, bologna, "warning")
	var got []string
	for !slices.Contains(got, "299") {
		pk, err := slow.Next()
		must(t, err)
		got = append(got, strings.TrimSpace(string(pk.Payload)))
	}
	if len(got) > 40 || got[len(got)-2] != "warning" || f.Metric("tilecast_broker_disconnected_total") > 0 {
		t.Errorf("got %v", got)
	}
}

func TestObjectsNeedATokenUnlessTheyAreOpen(t *testing.T) {
	for _, open := range []bool{false, true} {
		t.Run(fmt.Sprint(open), func(t *testing.T) {
			tokens, logins := vehicleTokens(t, "car")
			f := start(t, tokens, func(cfg *broker.Config) { cfg.OpenObjects = open })
			filters, want := []string{"cpm/#", "+/cpm/1", "#"}, []byte{0, 0, 0}
			if codes, err := rig.Dial(t, f.mqtt, 5, logins["car"]).Subscribe(0, filters...); err != nil || !slices.Equal(codes, want) {
				t.Errorf("with a token: %x, %v", codes, err)
			}
			if !open {
				want = []byte{packets.ErrNotAuthorized.Code, packets.ErrNotAuthorized.Code, 0}
			}
			if codes, err := rig.Dial(t, f.mqtt, 5).Subscribe(0, filters...); err != nil || !slices.Equal(codes, want) {
				t.Errorf("without: %x, %v", codes, err)
			}
		})
	}
}
