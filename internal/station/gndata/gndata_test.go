package gndata

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
)

// pair returns a router, and what a second one in its range indicates.
func pair(t *testing.T) (*clock.Virtual, *router.Router, *[]*pb.GnIndication) {
	c := clock.NewVirtual(time.Unix(1_800_000_000, 0))
	medium, here := link.NewMedium(link.MediumConfig{Clock: c}), geo.Position{Latitude: 44.5, Longitude: 11.3}
	var heard []*pb.GnIndication
	var r *router.Router
	for range 2 {
		var err error
		r, err = router.New(router.Config{Clock: c, Link: medium.Attach(here), Deliver: func(in router.Indication) {
			m := new(pb.GnIndication)
			if err := proto.Unmarshal(Indication(in), m); err != nil {
				t.Error(err)
			}
			heard = append(heard, m)
		}})
		if err != nil {
			t.Fatal(err)
		}
		r.Move(router.Motion{Position: here, Speed: 1.5, Heading: 90})
		r.Start()
	}
	return c, r, &heard
}

func serveJSON(t *testing.T, r *router.Router, request string) *pb.GnConfirm {
	t.Helper()
	confirm := new(pb.GnConfirm)
	if err := protojson.Unmarshal(Serve(r, []byte(request)), confirm); err != nil {
		t.Fatal(err)
	}
	return confirm
}

func TestRequestBecomesIndication(t *testing.T) {
	c, r, heard := pair(t)
	request := &pb.GnRequest{
		Id:        strings.Repeat("x", '{'), // makes the bytes begin like JSON
		Transport: pb.GnTransport_GN_TRANSPORT_GBC, Btp: &pb.Btp{DestinationPort: 4000, SourcePort: new(uint32(0))}, Payload: []byte("hello"),
		Area:         &pb.Area{Shape: pb.Area_SHAPE_RECTANGLE, Latitude: 44.5, Longitude: 11.3, A: 300, B: 20, Azimuth: 45},
		TrafficClass: &pb.GnTrafficClass{Id: 3, ChannelOffload: true}, LifetimeMs: 2000, HopLimit: 4,
	}
	message, _ := proto.Marshal(request)
	var confirm pb.GnConfirm
	if err := proto.Unmarshal(Serve(r, message), &confirm); err != nil || !confirm.GetOk() || confirm.GetId() != request.GetId() {
		t.Fatal(&confirm, err)
	}
	if c.Advance(time.Second); len(*heard) != 1 {
		t.Fatal(*heard)
	}
	got := (*heard)[0]
	want := &pb.GnIndication{
		Transport: request.Transport, Btp: request.Btp, Payload: request.Payload, Area: request.Area, TrafficClass: request.TrafficClass,
		LifetimeMs: 2000, HopLimit: 4, Packet: got.GetPacket(),
		Source: &pb.GnSource{
			Address: "02:00:00:00:00:02", Latitude: new(44.5), Longitude: new(11.3), Speed: 1.5, Heading: 90,
			Timestamp: (1_800_000_000 - 1_072_915_200 + 5) * 1000 % (1 << 32),
		},
	}
	if !proto.Equal(got, want) || len(got.GetPacket()) != 56+4+5 {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

const unicast = `{"id":"1","transport":"GN_TRANSPORT_GUC","destination":"02:00:00:00:00:01","btp":{"destinationPort":4000},"key":"k","repeatIntervalMs":1000,"repeatForMs":60000}`

func TestRepeatAndCancelInJSON(t *testing.T) {
	c, r, heard := pair(t)
	for _, request := range []string{"\ufeff\n" + unicast, "\n" + `{"cancel":true,"key":"k"}`} {
		if confirm := serveJSON(t, r, request); !confirm.GetOk() {
			t.Fatal(confirm)
		}
		c.Advance(2500 * time.Millisecond)
	}
	if len(*heard) != 3 {
		t.Errorf("%d packets", len(*heard))
	}
}

func TestBadRequestsAreRefusedByName(t *testing.T) {
	c, r, heard := pair(t)
	const shb = `{"transport":1,"btp":{"destinationPort":1},`
	for request, want := range map[string]string{
		`{"transprot":1}`: "transprot", `{`: "invalid_request", `{}`: "transport", `{"transport":1}`: "destinationPort", `{"cancel":true}`: "key",
		`{"transport":1,"btp":{"destinationPort":65536}}`:                          "65535",
		`{"transport":3,"btp":{"destinationPort":1}}`:                              "area",
		`{"transport":3,"btp":{"destinationPort":1},"area":{"latitude":91,"a":5}}`: "latitude",
		`{"transport":5,"btp":{"destinationPort":1},"destination":"car"}`:          "six bytes",
		shb + `"hopLimit":256}`:                                                    "hopLimit", shb + `"trafficClass":{"id":256}}`: "unsupported_traffic_class",
		shb + `"lifetimeMs":600001}`: "lifetime_too_long", shb + `"repeatIntervalMs":500}`: "repeatForMs",
		shb + `"payload":"` + strings.Repeat("A", 2000) + `"}`: "sdu_too_large",
	} {
		if confirm := serveJSON(t, r, request); confirm.GetOk() || !strings.Contains(confirm.GetReason()+confirm.GetError(), want) {
			t.Errorf("%.80s: %v, want %q", request, confirm, want)
		}
	}
	if c.Advance(time.Second); len(*heard) > 0 {
		t.Error(*heard)
	}
}

func FuzzServe(f *testing.F) {
	f.Add([]byte(unicast))
	binary, _ := proto.Marshal(&pb.GnRequest{Transport: 3, Btp: &pb.Btp{DestinationPort: 1}, Area: &pb.Area{
		Shape: pb.Area_SHAPE_ROAD, Width: 20, Lines: []*pb.Line{{Degrees: []float64{44.5, 11.3, 44.6, 11.4}}},
	}})
	f.Add(binary)
	f.Fuzz(func(t *testing.T, request []byte) {
		c, r, _ := pair(t)
		answer := Serve(r, request)
		var confirm pb.GnConfirm
		if protojson.Unmarshal(answer, &confirm) != nil && proto.Unmarshal(answer, &confirm) != nil || confirm.GetOk() == (confirm.GetError() != "") {
			t.Fatalf("the confirm is %q", answer)
		}
		c.Advance(time.Second)
	})
}
